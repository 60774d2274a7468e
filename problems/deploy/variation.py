"""The paper's crossovers and mutations (§3.4), and the generic ones that it compares them with."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.kernels import draws
from evojax_wsn.kernels.connectivity import squared
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Index, Real, as_bits, at, from_bits, put, repeat, running, scatter, take
from evojax_wsn.kernels.sorting import order
from evojax_wsn.problems.deploy.evaluation import Field, Positions

Merged = Float[Array, "2 both"]


def sensors_at(xy: Float[Array, "2 n"], rows: Int[Array, " m"]) -> Float[Array, "2 m"]:
    return jnp.stack([take(xy[0], rows), take(xy[1], rows)])


def dense_to_spread(xy: Float[Array, "2 n"]) -> Float[Array, "2 n"]:
    """§2.3: nearest the sink first."""
    return sensors_at(xy, order(squared(*xy)))


def scattered(key: Key, low: Float[Array, "2 #n"], high: Float[Array, "2 #n"], sensors: int) -> Positions:
    """Uniform positions in a rectangle, or each in its own."""
    return low + draws.uniform(key, (2, sensors)) * (high - low)


def subarea_start(field: Field, key: Key, sensors: int, weight: Real) -> Positions:
    """Eqs. 8 and 9: a rectangle about the sink that grows from one cell a sensor to the whole field."""
    smallest = jnp.minimum(field.cell * jnp.sqrt(sensors / (field.high - field.low).prod()), 1)
    share = smallest + (1 - smallest) * (1 - weight)
    return scattered(key, share * field.low[:, None], share * field.high[:, None], sensors)


def two_point_crossover(key: Key, a: Positions, b: Positions) -> Positions:
    cuts, index = draws.below(key, a.shape[1] + 1, (2,)), jnp.arange(a.shape[1], dtype=jnp.int32)
    return jnp.where(((index >= cuts.min()) & (index < cuts.max()))[None], b, a)


def window_choice(key: Key, sensors: int, weight: Real) -> Bool[Array, " both"]:
    """Eq. 10: `sensors` of the merged parents, drawn without replacement from the window nearest the sink."""
    window, chances = jnp.floor(sensors * (2 - weight)).astype(jnp.int32), draws.uniform(key, (2 * sensors,))

    def consider(j: Index, carry: tuple[Index, Array]) -> tuple[Index, Array]:
        taken = (at(chances, j) * (window - j).astype(jnp.float32)).astype(jnp.int32) < carry[0]
        taken |= window - j <= carry[0]
        return carry[0] - taken.astype(jnp.int32), put(carry[1], j, taken)

    return repeat(0, window, consider, (jnp.int32(sensors), jnp.zeros(2 * sensors, bool)))[1]


def cluster_choice(key: Key, merged: Merged, step: Real) -> Bool[Array, " both"]:
    """Delete one of any two sensors within a growing distance of each other, until half are left."""
    both, (x, y) = merged.shape[1], merged
    index, low_bits = jnp.arange(both, dtype=jnp.int32), 2 ** (both - 1).bit_length() - 1

    def closest(gap: Array, j: Index) -> tuple[Index, Real]:
        words = (as_bits(squared(x - at(x, j), y - at(y, j))) & ~low_bits) | index
        word = jnp.where((gap < jnp.inf) & (index != j), words, 0x7F000000).min()
        return word & low_bits, from_bits(word & ~low_bits)

    def offer(j: Index, gap: Array) -> Array:
        return jnp.minimum(
            gap, jnp.where(index == j, 0x7F000000, as_bits(squared(x - at(x, j), y - at(y, j))) & ~low_bits)
        )

    # `gap` is a lower bound on the squared distance to each sensor's closest, and infinite once it is deleted.
    def one_pass(carry: tuple[Array, Real, Index]) -> tuple[Array, Real, Index]:
        gap, reach, left = carry
        tightest = from_bits(as_bits(gap).min())
        reach = jnp.maximum(reach + step, jnp.ceil(jnp.sqrt(tightest) / step) * step)
        limit = jnp.maximum(reach * reach, tightest)

        def following(gap: Array, j: Index) -> Index:
            return lax.while_loop(lambda j: (j < both) & (at(gap, j) > limit), lambda j: j + 1, j)

        def visit(carry: tuple[Array, Index, Index]) -> tuple[Array, Index, Index]:
            gap, j, left = carry
            other, distance = closest(gap, j)
            merging = distance <= limit
            victim = jnp.where(merging & (draws.uniform(draws.fold(key, left)) < 0.5), other, j)
            gap = put(gap, victim, jnp.where(merging, jnp.inf, distance))
            return gap, following(gap, j), left - merging.astype(jnp.int32)

        start = gap, following(gap, jnp.int32(0)), left
        gap, _, left = lax.while_loop(lambda carry: (carry[1] < both) & (carry[2] > both // 2), visit, start)
        return gap, reach, left

    start = from_bits(repeat(0, both, offer, jnp.full(both, 0x7F000000, jnp.int32))), jnp.float32(0), jnp.int32(both)
    return lax.while_loop(lambda carry: carry[2] > both // 2, one_pass, start)[0] < jnp.inf


def merge(a: Positions, b: Positions) -> Merged:
    """Two parents in dense-to-spread order as one."""
    sensors = a.shape[1]
    from_a, from_b = jnp.append(squared(*a), jnp.inf), jnp.append(squared(*b), jnp.inf)

    def place(j: Index, carry: tuple[Index, Array]) -> tuple[Index, Array]:
        used = carry[0]
        takes_a = at(from_a, used) <= at(from_b, j - used)
        return used + takes_a.astype(jnp.int32), put(carry[1], j, jnp.where(takes_a, used, sensors + j - used))

    rows = repeat(0, 2 * sensors, place, (jnp.int32(0), jnp.zeros(2 * sensors, jnp.int32)))[1]
    return sensors_at(jnp.concatenate([a, b], axis=1), rows)


def adaptive_crossover(field: Field, key: Key, a: Positions, b: Positions, weight: Real) -> Positions:
    """Algorithm 4: the window where lifetime matters, clustering where coverage does. The parents are in order."""
    (coin, choosing), sensors = draws.split(key, 2), a.shape[1]
    merged = merge(a, b)
    window_chance = jnp.where(weight >= 0.5, 1, jnp.where(weight > 0.3, weight + 0.1, 0))
    kept = lax.cond(
        draws.uniform(coin) < window_chance,
        lambda: window_choice(choosing, sensors, weight),
        lambda: cluster_choice(choosing, merged, field.cell * math.sqrt(2)),
    )
    places = jnp.where(kept, running(lax.add, kept.astype(jnp.int32)) - 1, sensors)
    rows = scatter(jnp.zeros(sensors + 1, jnp.int32), places, jnp.arange(2 * sensors, dtype=jnp.int32))
    return sensors_at(merged, rows[:sensors])


def mutation(field: Field, key: Key, xy: Positions, rate: Real, weight: Real | None) -> Positions:
    """Move each sensor with probability `rate`: anywhere, or by Algorithm 5 where a subproblem's weight is given."""
    (which, where), sensors = draws.split(key, 2), xy.shape[1]
    low, high = field.low[:, None], field.high[:, None]
    if weight is not None:
        step, local = field.cell * math.sqrt(2), weight > 0.5
        low = field.clip(jnp.where(local, xy - step, -jnp.abs(xy) - 1))
        high = field.clip(jnp.where(local, xy + step, jnp.abs(xy) + 1))
    return jnp.where(draws.uniform(which, (1, sensors)) < rate, scattered(where, low, high, sensors), xy)
