"""The paper's GA and the memetic one. A genome is a tour of stops; stop 0 is the base."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from evojax_wsn.kernels import draws, tour_search
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Index, Real, count, inverse, running, scatter, take
from evojax_wsn.kernels.permutations import Permutation
from evojax_wsn.kernels.tour_moves import Network
from evojax_wsn.kernels.tours import Plane, arrival_times, travelled
from evojax_wsn.problems import tour_operators, touring
from evojax_wsn.problems.geometry import centred
from evojax_wsn.problems.interface import GA, Operators, Plan, Search, Slot
from evojax_wsn.problems.repair import MemeticSettings, PaperSettings
from evojax_wsn.problems.repair.lateness import Lateness
from evojax_wsn.problems.repair.model import Repair


class Data(NamedTuple):
    """Times are given as the lengths that the robot covers in them."""

    plane: Plane
    deadlines: Float[Array, " stops"]  # a little early, so that float64 agrees with "on time"
    service: Real
    by_deadline: Permutation
    by_distance: Permutation
    neighbours: Int[Array, "stops near"]
    moves: Index


@dataclass(frozen=True)
class TourOperators(Operators):
    def cross(self, data: Data, key: Key, a: Permutation, b: Permutation, slot: Slot) -> Permutation:
        return tour_operators.crossed(key, a, b)

    def mutate(self, data: Data, key: Key, genome: Permutation, slot: Slot) -> Permutation:
        return tour_operators.mutated(key, genome, slot.mutation_rate)

    def evaluate(self, data: Data, genome: Permutation) -> tuple[Float[Array, "2"], Real]:
        covered = travelled(data.plane.distance(), genome)
        on_time = count(arrival_times(covered, jnp.float32(1), data.service) < take(data.deadlines, genome[1:]))
        return jnp.stack([-on_time.astype(jnp.float32), covered[-1]]), jnp.float32(0)


def tail_by_deadline(tour: Permutation, by_deadline: Permutation, start: Index) -> Permutation:
    """The tour with its places from `start` in order of deadline. It filters the sorted stops, and sorts nothing."""
    in_tail = take(inverse(tour), by_deadline) >= start
    places = jnp.where(in_tail, start - 1 + running(lax.add, in_tail.astype(jnp.int32)), len(tour))
    return scatter(jnp.append(tour, 0), places, by_deadline)[:-1]


@dataclass(frozen=True)
class PaperOperators(TourOperators):
    def create(self, data: Data, key: Key, slot: Slot) -> Permutation:
        return tour_operators.random_tour(key, len(data.deadlines))

    def improve(self, data: Data, key: Key, genome: Permutation, slot: Slot) -> Permutation:
        """§3.3 E: sort a random tail by deadline, and keep that only if it is better."""
        trial = tail_by_deadline(genome, data.by_deadline, 1 + draws.below(key, len(genome) - 1))
        (new, _), (old, _) = self.evaluate(data, trial), self.evaluate(data, genome)
        better = (new[0] < old[0]) | ((new[0] == old[0]) & (new[1] < old[1]))
        return jnp.where(better & (slot.generation > 0), trial, genome)


@dataclass(frozen=True)
class MemeticOperators(TourOperators):
    def create(self, data: Data, key: Key, slot: Slot) -> Permutation:
        return jnp.where(slot.number & 1 == 0, data.by_distance, data.by_deadline)

    def improve(self, data: Data, key: Key, genome: Permutation, slot: Slot) -> Permutation:
        planning, pricing, moving = draws.split(key, 3)
        distance, stops = data.plane.distance(), len(genome)
        # Service is one more stretch on every leg, which keeps distances symmetric and tours in the same order.
        network = Network(lambda i, j: distance(i, j) + data.service, data.neighbours, measured=True)
        tour = network.tour(genome, jnp.arange(stops, dtype=jnp.int32))
        price = Lateness.drawn(pricing, data.deadlines + data.service, tour.covered[-1] / stops)
        # Pricing a move takes time in proportion to the stops, so long tours get fewer.
        plan = tour_search.episode(planning, stops, data.moves, slot.generation)
        plan = plan._replace(
            moves=jnp.minimum(plan.moves, jnp.maximum(data.moves, 2 * 10**7 // stops)), heat=plan.heat * price.warmth
        )
        return tour_search.anneal(moving, network, tour, price, plan).stops


def _search(model: Repair, algorithm: GA, operators: TourOperators, moves: int) -> Search:
    def decode(genomes: Sequence[Any]) -> list[Plan]:
        return [model.plan(genome[1:].tolist()) for genome in genomes]

    (xy, _, unit), speed = centred(model.xy), model.scenario.speed
    deadlines = np.append(np.inf, model.deadlines * speed / unit)
    data = Data._make(
        [
            Plane._make([xy[:, 0], xy[:, 1], unit]),
            np.clip(deadlines * (1 - 2e-7 * (4 + len(xy) ** 0.5)), -1, 1e30),
            model.scenario.service_time * speed / unit,
            np.append(0, 1 + np.argsort(model.deadlines, kind="stable")),
            touring.nearest_neighbour_order(xy),
            touring.neighbour_lists(xy),
            moves,
        ]
    )
    return Search(algorithm, operators, data, decode, {"on_time": -1.0, "length": unit}, heavy=moves > 0)


def paper(model: Repair, settings: PaperSettings) -> Search:
    return _search(model, GA("random", keep_unmutated=True), PaperOperators(), 0)


def memetic(model: Repair, settings: MemeticSettings) -> Search:
    return _search(model, GA("tournament", distinct=True), MemeticOperators(), settings.moves)
