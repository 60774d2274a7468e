"""Rounds until the first battery is empty. Energies are shares of one battery, and the sink is sensor n."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.kernels.loops import Index, Real, at, put, repeat


class Drain(NamedTuple):
    """What each sensor spends in a round: on its own packet, and on each packet that it relays."""

    own: Float[Array, " n"]
    relayed: Float[Array, " n"]

    def spent(self, load: Int[Array, " n"]) -> Float[Array, " n"]:
        return self.own + load.astype(self.own.dtype) * self.relayed


def relayed_packets(next_hop: Int[Array, " n"], outward: Int[Array, " n"]) -> Int[Array, " n"]:
    """How many packets each sensor relays in a round. `outward` lists the sensors, nearest the sink first."""
    n = len(next_hop)

    def hand_on(step: Index, load: Int[Array, " n+1"]) -> Int[Array, " n+1"]:
        sensor = at(outward, n - 1 - step)
        hop = at(next_hop, sensor)
        return put(load, hop, at(load, hop) + at(load, sensor) + 1)

    return repeat(0, n, hand_on, jnp.zeros(n + 1, jnp.int32))[:n]


def fixed_lifetime(drain: Drain, next_hop: Int[Array, " n"], outward: Int[Array, " n"]) -> Real:
    """Whole rounds with next hops that never change."""
    return jnp.floor(1 / drain.spent(relayed_packets(next_hop, outward)).max())


def adaptive_lifetime(
    drain: Drain, links: Bool[Array, "n n"], direct: Bool[Array, " n"], outward: Int[Array, " n"], every: Real
) -> Real:
    """Whole rounds when routes are chosen again every `every` rounds, as shortest paths to the sink.

    `links[j, i]` says that i may send to j, and `direct` that a sensor reaches the sink. Entering a sensor costs
    the inverse of its remaining energy, so traffic moves away from drained batteries. Ties go to the sensor
    nearest the sink.
    """
    n = len(direct)

    def routes(energy: Float[Array, " n"]) -> Int[Array, " n"]:
        def offer(step: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            cost, hop = carry
            j = at(outward, step)
            through = at(cost, j) + 1 / at(energy, j)
            better = at(links, j) & (through < cost)
            return jnp.where(better, through, cost), jnp.where(better, j, hop)

        start = jnp.where(direct, 0, jnp.inf).astype(energy.dtype), jnp.full(n, n, jnp.int32)
        return repeat(0, n, offer, start)[1]

    def period(carry: tuple[Array, Real, Array]) -> tuple[Array, Real, Array]:
        energy, rounds, _ = carry
        spent = drain.spent(relayed_packets(routes(energy), outward))
        lasted = jnp.minimum(jnp.floor((energy / spent).min()), every)
        return jnp.maximum(energy - lasted * spent, 1e-30), rounds + lasted, lasted >= every

    start = jnp.ones_like(drain.own), jnp.zeros((), drain.own.dtype), jnp.array(True)
    return lax.while_loop(lambda carry: carry[2], period, start)[1]
