"""The paper's repair heuristic (Algorithm 6), made to end."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from evojax_wsn.kernels import draws
from evojax_wsn.kernels.connectivity import NEARER, advance_counts, advances, squared
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Index, Real, at, count, least, put, repeat
from evojax_wsn.problems.deploy.evaluation import Field, Positions, Values

_SAFE = 0.998  # a squared range that stays within max_range under the evaluation's rounding
_TRIES = 3  # moves toward a neighbour, after which a sensor moves toward the sink


def _into_sparsest_sector(field: Field, key: Key, x: Values, y: Values, sectors: int) -> Float[Array, "2"]:
    """Steps 3.1 to 3.3."""
    width, near = 2 * math.pi / sectors, squared(x, y) <= 1
    middles = (jnp.arange(sectors, dtype=jnp.float32)[:, None] + 0.5) * width
    inside = (
        x[None] * jnp.cos(middles) + y[None] * jnp.sin(middles) >= (jnp.sqrt(squared(x, y)) * math.cos(width / 2))[None]
    )
    turn, out = draws.uniform(key, (2,))
    angle = (least((inside & near[None]).sum(axis=1).astype(jnp.float32)).astype(jnp.float32) + turn) * width
    return field.clip(jnp.sqrt(out * _SAFE * 0.999) * jnp.stack([jnp.cos(angle), jnp.sin(angle)]))


def _toward_neighbour(field: Field, x: Values, y: Values, j: Index, k: int, to_sink: Array) -> Float[Array, "2"]:
    """Steps 3.4 and 3.5: along the line to the k-th closest advance neighbour, or to the sink, until in range."""
    here = jnp.stack([at(x, j), at(y, j)])
    apart = jnp.where(squared(x, y) < squared(*here) * NEARER, squared(x - here[0], y - here[1]), jnp.inf)
    apart = repeat(1, k, lambda _, apart: put(apart, least(apart), jnp.inf), apart) if k > 1 else apart
    v = least(apart)
    anchor = jnp.where(to_sink | (at(apart, v) > squared(*here)), 0, jnp.stack([at(x, v), at(y, v)]))
    reach = jnp.minimum(2 * field.sensing_range, _SAFE)
    return anchor + (here - anchor) * jnp.minimum(reach * lax.rsqrt(squared(*(here - anchor))), 1)


def repair(field: Field, key: Key, xy: Positions, weight: Real, k: int, sectors: int) -> tuple[Positions, Real]:
    """Move disconnected sensors, nearest the sink first. Also returns the share that were disconnected.

    A sensor that three moves have not connected goes within range of the sink, where it stays connected. So the
    loop ends after at most four moves a sensor.
    """
    index, reach = jnp.arange(xy.shape[1], dtype=jnp.int32), jnp.float32(_SAFE)
    Carry = tuple[Values, Values, Int[Array, " n"], Int[Array, " n"], Index]

    def stranded(x: Values, y: Values, counts: Int[Array, " n"]) -> Array:
        return (squared(x, y) > reach) & (counts < k)

    def mend(carry: Carry) -> Carry:
        x, y, counts, tries, moves = carry
        j = least(jnp.where(stranded(x, y, counts), squared(x, y), jnp.inf))
        new_x, new_y = lax.cond(
            weight >= 0.5,
            lambda: _into_sparsest_sector(field, draws.fold(key, moves), x, y, sectors),
            lambda: _toward_neighbour(field, x, y, j, k, at(tries, j) >= _TRIES),
        )
        lost = advances(x, y, at(x, j), at(y, j), reach).astype(jnp.int32)
        counts = counts - lost + advances(x, y, new_x, new_y, reach).astype(jnp.int32)
        x, y = jnp.where(index == j, new_x, x), jnp.where(index == j, new_y, y)
        counts = put(counts, j, count(advances(new_x, new_y, x, y, reach)))
        return x, y, counts, put(tries, j, at(tries, j) + 1), moves + 1

    counts = advance_counts(xy[0], xy[1], reach)
    start = xy[0], xy[1], counts, jnp.zeros_like(index), jnp.int32(0)
    bound = (_TRIES + 1) * len(index)
    x, y, *_ = lax.while_loop(lambda c: (count(stranded(*c[:3])) > 0) & (c[4] < bound), mend, start)
    return jnp.stack([x, y]), count(stranded(xy[0], xy[1], counts)).astype(jnp.float32) / len(index)
