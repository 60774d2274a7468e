"""One run as pure functions: its first state, and a chunk of generations."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from evojax_wsn.algorithms import ALGORITHMS
from evojax_wsn.algorithms.breeding import Breeder, Brood, Rates
from evojax_wsn.algorithms.ga import best_first
from evojax_wsn.algorithms.mapping import AXIS, Mapper
from evojax_wsn.algorithms.population import Population, pick, scores
from evojax_wsn.algorithms.weights import simplex_points
from evojax_wsn.kernels import draws, hypervolume
from evojax_wsn.kernels.archive import best_front
from evojax_wsn.kernels.loops import Flag, Index, at, choose, count, first, put
from evojax_wsn.problems.interface import GA, MOEAD, NSGA2, Data, Operators

CHUNK = 512  # the most generations in one call
MIGRANTS = 10  # one individual in this many moves on to the next island
TALLIES = ("hypervolume", "front_size", "feasible_share", "mean_violation")  # history columns after the objectives


class Params(NamedTuple):
    """Everything about a run that can change without compiling."""

    seed: UInt32[Array, ""]
    rates: Rates
    generations: Index
    stall: Index
    migration_interval: Index
    reference: Float[Array, "2"]
    data: Data


class State(NamedTuple):
    """All that a run needs to go on. Checkpoints store it by these names."""

    generation: Index
    stalled: Index  # generations since `record` improved
    record: Float[Array, " measures"]  # the best progress so far, compared lexicographically
    islands: Population  # with a leading axis of islands
    elite: Population  # the best front found, or the best few individuals


def finished(params: Params, state: State) -> Flag:
    return (state.generation >= params.generations) | (state.stalled >= params.stall)


@dataclass(frozen=True)
class Program:
    """Everything about a run that is compiled in. Randomness depends only on the seed and the generation."""

    algorithm: GA | NSGA2 | MOEAD
    operators: Operators
    size: int  # of one island
    islands: int
    archive: int
    mapper: Mapper

    @property
    def island_shards(self) -> int:
        """Devices hold whole islands where there are several; otherwise they share the one population's work."""
        return self.mapper.shards if self.islands > 1 else 1

    def _breeder(self, params: Params) -> Breeder:
        mapper = replace(self.mapper, shards=1) if self.islands > 1 else self.mapper
        return Breeder(self.operators, mapper, self.size, params.data, params.rates)

    def _keys(self, params: Params, generation: Index) -> UInt32[Array, " islands"]:
        here = self.islands // self.island_shards
        start = lax.axis_index(AXIS) * here if self.island_shards > 1 else 0
        key = draws.fold(draws.fold(jnp.uint32(0), params.seed), generation)
        return draws.fold(key, start + jnp.arange(here, dtype=jnp.int32))

    def _remember(self, elite: Population, new: Population) -> Population:
        if isinstance(self.algorithm, GA):
            return pick(elite, new, best_first(*scores(elite, new), distinct=True)[: self.archive])
        rows, filled = best_front(*scores(elite, new), self.archive)
        return pick(elite, new, rows).only(filled)

    def _digest(self, elite: Population, brood: Brood) -> tuple[Population, Float[Array, "2"]]:
        """What the rest of the run needs of one island's children."""
        tally = jnp.stack([(brood.raw_violation <= 0).mean(dtype=jnp.float32), brood.raw_violation.mean()])
        return self._remember(elite, brood.members), tally

    def _conclude(self, params: Params, digests: tuple[Population, Array]) -> tuple[Population, Array, Array]:
        """From all islands' digests: the elite, a measure of its progress and a row of history."""
        elites, tallies = lax.all_gather(digests, AXIS, tiled=True) if self.island_shards > 1 else digests
        elite = jax.tree.map(lambda leaf: leaf[0], elites)
        if self.islands > 1:
            elite = self._remember(elite, jax.tree.map(lambda leaf: leaf[1:].reshape(-1, *leaf.shape[2:]), elites))
        present, area = ~jnp.isnan(elite.objectives).any(axis=1), jnp.float32(jnp.nan)
        if isinstance(self.algorithm, GA):
            best = progress = elite.objectives[0]
        else:
            best = jnp.where(present[:, None], elite.objectives, jnp.inf).min(axis=0)
            if len(best) == 2:
                area = jnp.where(elite.violation[0] > 0, 0, hypervolume(elite.objectives, params.reference))
                area = area.astype(jnp.float32)
            # Weighted sums still show progress where there is no hypervolume, or the front is outside its corner.
            sums = (simplex_points(16, len(best))[:, None] * elite.objectives[None]).sum(axis=-1)
            progress = jnp.stack([-jnp.nan_to_num(area), jnp.where(present[None], sums, jnp.inf).min(axis=1).mean()])
        measure = jnp.nan_to_num(jnp.concatenate([elite.violation[:1], progress]), nan=np.inf)
        row = jnp.concatenate([best, jnp.stack([area, count(present).astype(jnp.float32)]), tallies.mean(axis=0)])
        return elite, measure, row

    def init(self, params: Params) -> tuple[State, Float[Array, " columns"]]:
        """Generation 0 and its row of history."""

        def found(key: draws.Key) -> tuple[Population, tuple[Population, Array]]:
            population, brood = ALGORITHMS[type(self.algorithm)].init(self.algorithm, self._breeder(params), key)
            empty = population.rows(jnp.zeros(self.archive, jnp.int32)).only(jnp.zeros(self.archive, bool))
            return population, self._digest(empty, brood)

        islands, digests = self.mapper.copies(found, self._keys(params, jnp.int32(0)))
        elite, measure, row = self._conclude(params, digests)
        return State(jnp.int32(0), jnp.int32(0), measure, islands, elite), row

    def _migrate(self, params: Params, islands: Population, wave: Index) -> Population:
        if isinstance(self.algorithm, MOEAD):  # subproblems take turns
            chosen = (jnp.arange(self.size, dtype=jnp.int32) + wave) % MIGRANTS == 0
            leaving = jax.vmap(lambda island: island.only(chosen))(islands)
        else:  # the best go
            leaving = jax.tree.map(lambda leaf: leaf[:, : -(-self.size // MIGRANTS)], islands)
        last, shards = jax.tree.map(lambda leaf: leaf[-1:], leaving), self.island_shards
        if shards > 1:
            last = lax.ppermute(last, AXIS, [(device, (device + 1) % shards) for device in range(shards)])
        arriving = jax.tree.map(lambda head, rest: jnp.concatenate([head, rest[:-1]]), last, leaving)
        admit = ALGORITHMS[type(self.algorithm)].admit
        return self.mapper.copies(lambda two: admit(self.algorithm, self._breeder(params), *two), (islands, arriving))

    def step(self, params: Params, state: State) -> tuple[State, Float[Array, " columns"]]:
        """One generation and its row of history."""
        generation, step = state.generation + 1, ALGORITHMS[type(self.algorithm)].step

        def evolve(inputs: tuple[draws.Key, Population]) -> tuple[Population, tuple[Population, Array]]:
            population, brood = step(self.algorithm, self._breeder(params), *inputs, state.elite)
            return population, self._digest(state.elite, brood)

        islands, digests = self.mapper.copies(evolve, (self._keys(params, generation), state.islands))
        if self.islands > 1:
            wave, since = jnp.divmod(generation, params.migration_interval)
            islands = lax.cond(since == 0, lambda old: self._migrate(params, old, wave), lambda old: old, islands)
        elite, measure, row = self._conclude(params, digests)
        better = at(measure < state.record, first(measure != state.record))
        stalled, record = jnp.where(better, 0, state.stalled + 1), choose(better, measure, state.record)
        return State(generation, stalled, record, islands, elite), row

    def advance(self, params: Params, state: State, steps: Index) -> tuple[State, Float[Array, "CHUNK columns"]]:
        """Up to `steps` generations. The limits are tested inside, so the length of a chunk changes nothing."""

        def one(carry: tuple[Index, State, Array]) -> tuple[Index, State, Array]:
            state, row = self.step(params, carry[1])
            return carry[0] + 1, state, put(carry[2], carry[0], row)

        history = jnp.zeros((CHUNK, state.elite.objectives.shape[1] + len(TALLIES)), jnp.float32)
        start = jnp.int32(0), state, history
        return lax.while_loop(lambda carry: (carry[0] < steps) & ~finished(params, carry[1]), one, start)[1:]
