"""K-connectivity toward a sink at the origin. Distances are squared throughout."""

from functools import partial
from itertools import pairwise

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.kernels.loops import Index, as_bits, at, from_bits, repeat

NEARER = 1 - 2e-5  # a neighbour counts as nearer the sink only by a margin that float64 will confirm
_NONE = 0x7F000000  # the bits of a distance beyond all others


def squared(x: Float[Array, "*shape"], y: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The squared length of (x, y)."""
    return x * x + y * y


def advance_neighbours(
    x: Float[Array, " n"], y: Float[Array, " n"], k: int, ordered: bool = False
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Among the sensors nearer the sink than each sensor: the closest, and the squared distance to the k-th closest.

    Where there are too few, the distance is huge. A distance shares a word with its sensor's index, so that one
    integer minimum finds both; it is rounded up by the bits that the index takes. `ordered` promises that the
    sensors stand nearest the sink first.
    """
    n = len(x)
    low_bits = 2 ** max(n - 1, 1).bit_length() - 1
    to_sink, best, done = squared(x, y), [jnp.full(n, _NONE, jnp.int32) for _ in range(min(k, n))], []

    def offer(start: int, j: Index, best: list[Array]) -> list[Array]:
        word = (as_bits(squared(x[start:] - at(x, j), y[start:] - at(y, j))) & ~low_bits) | j
        word = jnp.where(at(to_sink, j) < to_sink[start:] * NEARER, word, _NONE)
        return [jnp.minimum(held, jnp.maximum(best[t - 1], word) if t else word) for t, held in enumerate(best)]

    # In order, a sensor is of no use to those before it, so each stage leaves a block of them behind.
    cuts = [n - 16 * (n * part // 64) for part in (3, 2, 1)] if ordered and n > 100 else []
    for start, stop in pairwise([0, *cuts, n]):
        best = repeat(start, stop, partial(offer, start), best)
        done.append(jnp.stack([best[0], best[-1]])[:, : stop - start])
        best = [held[stop - start :] for held in best]
    closest, kth = jnp.concatenate(done, axis=1)
    return closest & low_bits, from_bits(kth | low_bits)


def advances(x: Float[Array, " n"], y: Float[Array, " n"], to_x: Array, to_y: Array, reach: Array) -> Bool[Array, " n"]:
    """Whether a sensor at (x, y) with the squared range `reach` has one at (to_x, to_y) as an advance neighbour."""
    return (squared(x - to_x, y - to_y) <= reach) & (squared(to_x, to_y) < squared(x, y) * NEARER)


def advance_counts(x: Float[Array, " n"], y: Float[Array, " n"], reach: Float[Array, " n"]) -> Int[Array, " n"]:
    """How many sensors nearer the sink each sensor has within its squared range."""

    def add(j: Index, total: Int[Array, " n"]) -> Int[Array, " n"]:
        return total + advances(x, y, at(x, j), at(y, j), reach).astype(jnp.int32)

    return repeat(0, len(x), add, jnp.zeros(len(x), jnp.int32))


def k_connected(x: Float[Array, " n"], y: Float[Array, " n"], reach: Float[Array, " n"], k: int) -> Bool[Array, " n"]:
    """Which sensors reach the sink, or k sensors nearer to it."""
    return (squared(x, y) <= reach) | (advance_counts(x, y, reach) >= k)
