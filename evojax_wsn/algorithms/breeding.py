"""Making and evaluating individuals, the same way under every algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from evojax_wsn.algorithms.mapping import Mapper
from evojax_wsn.algorithms.population import Population
from evojax_wsn.kernels import draws
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Index, Real, at
from evojax_wsn.problems.interface import Data, Genome, Operators, Slot


class Rates(NamedTuple):
    crossover: Real
    mutation: Real
    penalty: Real


class Brood(NamedTuple):
    """New individuals, and the violation that each had before any repair."""

    members: Population
    raw_violation: Float[Array, " n"]


def first_weight(number: Int[Array, "*n"], size: int) -> Float[Array, "*n"]:
    """The weight of the first objective in each subproblem, as Konstantinidis and Yang spread it."""
    return jnp.where(number == 0, 1, (size - 1 - number).astype(jnp.float32) / size)


def tournament(key: Key, size: int) -> Int[Array, "2 size"]:
    """Two parents for each child by binary tournaments, in a population that is sorted best first."""
    return as_siblings(draws.below(key, size, (2, 2, -(-size // 2))).min(axis=0), size)


def as_siblings(couples: Int[Array, "2 half"], size: int) -> Int[Array, "2 size"]:
    """Each couple twice in a row, the second time swapped."""
    return jnp.stack([couples, couples[::-1]], axis=-1).reshape(2, -1)[:, :size]


@dataclass(frozen=True)
class Breeder:
    """A problem's operators with this run's data, for a population of `size`."""

    operators: Operators
    mapper: Mapper
    size: int
    data: Data
    rates: Rates

    def slot(self, number: Index) -> Slot:
        return Slot(number, first_weight(number, self.size), number & 1 == 1, self.rates.mutation)

    def _judge(self, genome: Genome, before: Real | None = None) -> Brood:
        objectives, violation = self.operators.evaluate(self.data, genome)
        return Brood(Population(genome, objectives, violation), violation if before is None else before)

    def create(self, key: Key, size: int) -> Brood:
        def one(number: Index) -> Brood:
            slot, (making, mending) = self.slot(number % self.size), draws.split(draws.fold(key, number), 2)
            genome = self.operators.create(self.data, making, slot)
            return self._judge(*self.operators.repair(self.data, mending, genome, slot))

        return self.mapper.individuals(one, jnp.arange(size, dtype=jnp.int32), self.operators.sequential)

    def breed(
        self, key: Key, parents: Population, couples: Int[Array, "2 size"], siblings: bool, keep_unmutated: bool = False
    ) -> Brood:
        """A child for each column of `couples`; with `keep_unmutated`, each child and then its mutant.

        `siblings` says that neighbouring children have the same parents, and so share their crossover's draws.
        """
        operators, data, (own, shared) = self.operators, self.data, draws.split(key, 2)

        def one(inputs: tuple[Index, Index, Index]) -> Brood:
            number, slot = inputs[0], self.slot(inputs[0])
            a, b = (jax.tree.map(lambda leaf, row=row: at(leaf, row), parents.genomes) for row in inputs[1:])
            coin, crossing = draws.split(draws.fold(shared, number >> 1 if siblings else number), 2)
            mutating, mending, improving = draws.split(draws.fold(own, number), 3)
            crossed = draws.uniform(coin) < self.rates.crossover
            child = lax.cond(crossed, lambda: operators.cross(data, crossing, a, b, slot), lambda: a)
            if keep_unmutated:
                child = operators.improve(data, improving, child, slot)
                both = self._judge(child), self._judge(operators.mutate(data, mutating, child, slot))
                return jax.tree.map(lambda *leaves: jnp.stack(leaves), *both)
            child, before = operators.repair(data, mending, operators.mutate(data, mutating, child, slot), slot)
            return self._judge(operators.improve(data, improving, child, slot), before)

        inputs = jnp.arange(self.size, dtype=jnp.int32), couples[0], couples[1]
        brood = self.mapper.individuals(one, inputs, operators.sequential)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), brood) if keep_unmutated else brood
