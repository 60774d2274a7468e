"""Evaluated individuals, as one pytree of arrays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.kernels.loops import take
from evojax_wsn.problems.interface import Genome


class Population(NamedTuple):
    """A row with NaN objectives is an empty place, which every ordering puts last."""

    genomes: Genome
    objectives: Float[Array, "n m"]
    violation: Float[Array, " n"]

    @property
    def size(self) -> int:
        return len(self.violation)

    def rows(self, rows: Int[Array, " k"]) -> "Population":
        return jax.tree.map(lambda leaf: take(leaf, rows), self)

    def only(self, kept: Bool[Array, " n"]) -> "Population":
        """With every other place emptied."""
        return self._replace(objectives=jnp.where(kept[:, None], self.objectives, jnp.nan))


def scores(a: Population, b: Population) -> tuple[Float[Array, "both m"], Float[Array, " both"]]:
    """The objectives and violations of two populations, end to end."""
    return jnp.concatenate([a.objectives, b.objectives]), jnp.concatenate([a.violation, b.violation])


def pick(a: Population, b: Population, rows: Int[Array, " k"]) -> Population:
    """Rows of the two populations as if end to end, without building that copy of the genomes."""

    def either(first: Array, second: Array) -> Array:
        from_first = jnp.expand_dims(rows < a.size, range(1, first.ndim))
        return jnp.where(from_first, take(first, rows), take(second, rows - a.size))

    return jax.tree.map(either, a, b)
