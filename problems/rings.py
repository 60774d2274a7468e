"""Evolving the cheapest ring through a matrix of costs."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evojax_wsn.kernels import draws, tour_search
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Index, Real
from evojax_wsn.kernels.permutations import Permutation
from evojax_wsn.kernels.tour_moves import Network
from evojax_wsn.kernels.tours import from_matrix, travelled
from evojax_wsn.problems import tour_operators, touring
from evojax_wsn.problems.interface import Operators, Slot


class Ring(NamedTuple):
    costs: Float[Array, "n n"]
    neighbours: Int[Array, "n near"]
    start: Permutation
    moves: Index


def ring_data(costs: Float[np.ndarray, "n n"], start: list[int], moves: int) -> tuple[Ring, float]:
    """The device's data and its unit of cost. `start` is a ring to begin from."""
    unit = float(2 ** np.ceil(np.log2(costs.max() or 1)))
    return Ring._make([costs / unit, touring.nearest_by_cost(costs), np.roll(start, -start.index(0)), moves]), unit


@dataclass(frozen=True)
class RingOperators(Operators):
    def create(self, data: Ring, key: Key, slot: Slot) -> Permutation:
        return data.start

    def cross(self, data: Ring, key: Key, a: Permutation, b: Permutation, slot: Slot) -> Permutation:
        return tour_operators.crossed(key, a, b)

    def mutate(self, data: Ring, key: Key, genome: Permutation, slot: Slot) -> Permutation:
        return tour_operators.mutated(key, genome, slot.mutation_rate, invert=True)

    def improve(self, data: Ring, key: Key, genome: Permutation, slot: Slot) -> Permutation:
        (planning, moving), network = draws.split(key, 2), Network(from_matrix(data.costs), data.neighbours)
        plan = tour_search.episode(planning, len(genome), data.moves, slot.generation)
        tour = network.tour(genome, jnp.arange(len(genome), dtype=jnp.int32))
        return tour_search.anneal(moving, network, tour, tour_search.Price(), plan).stops

    def evaluate(self, data: Ring, genome: Permutation) -> tuple[Float[Array, "1"], Real]:
        return travelled(from_matrix(data.costs), genome)[-1:], jnp.float32(0)
