"""Simulated annealing of one design for coverage. Every state keeps the lifetime and K-connectivity.

A move puts one sensor at a new place, under its old next hop or a new one. It is priced from two small windows
of a grid that counts the sensors over each cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.kernels import draws
from evojax_wsn.kernels.connectivity import NEARER, advance_counts, advances, squared
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Flag, Index, Real, at, count, least, put, repeat, take
from evojax_wsn.problems.deploy.designs import Design
from evojax_wsn.problems.deploy.evaluation import Field, Values
from evojax_wsn.problems.deploy.model import Deployment

SPAN = 16  # cells across a window
_CLEARLY_NEARER = NEARER - 2e-5
Counts = Int[Array, "rows columns"]


@dataclass(frozen=True)
class Lattice:
    """The cells that annealing counts: the scenario's, or coarser ones if a disc would not fit a window."""

    columns: int
    rows: int
    stride: float

    @classmethod
    def of(cls, model: Deployment) -> "Lattice":
        s = model.scenario
        stride = max(2 * min(s.sensing_range, 2 * sum(s.field)) / s.cell / (SPAN - 1), 1)
        return cls(max(round(model.columns / stride), 1), max(round(model.rows / stride), 1), stride)

    def empty(self) -> Counts:
        """A margin of cells that count as covered already keeps every window inside the array."""
        return jnp.pad(jnp.zeros((self.rows, self.columns), jnp.int16), SPAN, constant_values=np.int16(2))

    def place(self, field: Field, x: Real, y: Real) -> tuple[Real, Real]:
        cell = field.cell * self.stride
        return (y - field.low[1]) / cell + (SPAN - 0.5), (x - field.low[0]) / cell + (SPAN - 0.5)

    def corner(self, place: tuple[Real, Real]) -> tuple[Index, Index]:
        return place[0].astype(jnp.int32) - (SPAN // 2 - 1), place[1].astype(jnp.int32) - (SPAN // 2 - 1)

    def disc(self, field: Field, place: tuple[Real, Real], corner: tuple[Index, Index]) -> Bool[Array, "SPAN SPAN"]:
        down, across = (
            lax.broadcasted_iota(jnp.float32, (SPAN, SPAN), axis) + (corner[axis].astype(jnp.float32) - place[axis])
            for axis in (0, 1)
        )
        return squared(down, across) <= (field.sensing_range / (field.cell * self.stride)) ** 2

    def stamp(self, field: Field, counts: Counts, x: Real, y: Real, sign: Index) -> Counts:
        place = self.place(field, x, y)
        corner = self.corner(place)
        change = jnp.where(self.disc(field, place, corner), sign, 0).astype(jnp.int16)
        return lax.dynamic_update_slice(counts, _window(counts, corner) + change, corner, allow_negative_indices=False)

    def gain(self, field: Field, counts: Counts, old: tuple[Real, Real], new: tuple[Real, Real]) -> Index:
        """How many more cells are covered when a sensor moves."""
        old, new = self.place(field, *old), self.place(field, *new)
        left, entered = self.corner(old), self.corner(new)
        alone = self.disc(field, old, left) & (_window(counts, left) == 1)
        bare = _window(counts, entered) == self.disc(field, old, entered).astype(jnp.int16)
        change = (self.disc(field, new, entered) & bare).astype(jnp.int32) - alone.astype(jnp.int32)
        return lax.optimization_barrier(change).reshape(-1).sum(dtype=jnp.int32)


def _window(counts: Counts, corner: tuple[Index, Index]) -> Int[Array, "SPAN SPAN"]:
    return lax.dynamic_slice(counts, corner, (SPAN, SPAN), allow_negative_indices=False)


class Network(NamedTuple):
    """A design with what its moves need. Row n is the sink."""

    x: Values
    y: Values
    next_hop: Int[Array, " n"]
    load: Int[Array, " n"]
    reach: Values  # squared, as each sensor can afford
    neighbours: Int[Array, " n"]  # advance neighbours in reach; kept only where k > 1


class Move(NamedTuple):
    sensor: Index
    next_hop: Index
    x: Real
    y: Real
    old_x: Real
    old_y: Real


def _propose(field: Field, key: Key, net: Network) -> Move:
    sensors, keys = len(net.x) - 1, draws.split(key, 6)
    sensor, kind = draws.below(keys[0], sensors), draws.uniform(keys[1])
    old = at(net.x, sensor), at(net.y, sensor)
    jumping = (kind < 0.1) & (at(net.load, sensor) == 0)
    step = field.sensing_range * 0.02 * (1 + 3 * draws.uniform(keys[2]) ** 2) ** 3
    u, v = draws.uniform(keys[3]), draws.uniform(keys[4])
    x = jnp.where(jumping, field.low[0] + u * (field.high[0] - field.low[0]), old[0] + step * (2 * u - 1))
    y = jnp.where(jumping, field.low[1] + v * (field.high[1] - field.low[1]), old[1] + step * (2 * v - 1))

    def another_hop() -> Index:
        """A near sensor that is nearer the sink, or the sink."""
        index = jnp.arange(sensors + 1, dtype=jnp.int32)
        blurred = squared(net.x - x, net.y - y) * (0.2 + draws.uniform(keys[5], (sensors + 1,)))
        return least(jnp.where((squared(net.x, net.y) <= squared(x, y)) & (index != sensor), blurred, jnp.inf))

    hop = lax.cond(kind < 0.2, another_hop, lambda: at(net.next_hop, sensor))
    dx, dy = x - at(net.x, hop), y - at(net.y, hop)
    pull = jnp.minimum(jnp.sqrt(at(net.reach, sensor) / (squared(dx, dy) + 1e-20)) * (1 - 2e-5), 1)
    x = jnp.clip(at(net.x, hop) + pull * dx, field.low[0], field.high[0])
    y = jnp.clip(at(net.y, hop) + pull * dy, field.low[1], field.high[1])
    return Move(sensor, hop, x, y, *old)


def _connected(net: Network, move: Move, x: Real, y: Real, reach: Real, k: int) -> Flag:
    """Whether a sensor at (x, y) would be K-connected without counting the one that moves."""
    others = advances(x, y, net.x, net.y, reach * 0.9995) & (jnp.arange(len(net.x)) != move.sensor)
    return (squared(x, y) <= reach) | (count(others) >= k)


def _keeps_links(net: Network, move: Move, k: int) -> Flag:
    """Whether the sensor, and those that rely on it, stay connected."""
    reach, hop = at(net.reach, move.sensor), (at(net.x, move.next_hop), at(net.y, move.next_hop))
    to_sink = squared(move.x, move.y)
    fine = (squared(move.x - hop[0], move.y - hop[1]) <= reach) & (squared(*hop) < to_sink * _CLEARLY_NEARER)
    serves = squared(net.x - move.x, net.y - move.y) <= net.reach
    serves &= to_sink < squared(net.x, net.y) * _CLEARLY_NEARER
    relies = net.next_hop == move.sensor
    if k > 1:
        fine &= _connected(net, move, move.x, move.y, reach, k)
        spare = (net.neighbours > k) | (squared(net.x, net.y) <= net.reach) | (jnp.arange(len(net.x)) == move.sensor)
        relies |= advances(net.x, net.y, move.old_x, move.old_y, net.reach) & ~spare
    return fine & (count(relies & ~serves) == 0)


def _can_carry(net: Network, move: Move, by_load: Values, k: int) -> Flag:
    """Whether the sensors on the new way to the sink can afford the packets, up to where it joins the old way."""
    extra = at(net.load, move.sensor) + 1

    def climb(carry: tuple[Index, Index, Flag]) -> tuple[Index, Index, Flag]:
        old, new, _ = carry
        x, y, hop = at(net.x, new), at(net.y, new), at(net.next_hop, new)
        reach = at(by_load, at(net.load, new) + extra)
        fine = (squared(x - at(net.x, hop), y - at(net.y, hop)) <= reach) & (reach > 0)
        if k > 1:
            fine &= _connected(net, move, x, y, reach, k)
        on_old = (squared(at(net.x, old), at(net.y, old)) > squared(x, y)) | (new == len(net.x) - 1)
        return jnp.where(on_old, at(net.next_hop, old), old), jnp.where(on_old, new, hop), on_old | fine

    start = at(net.next_hop, move.sensor), move.next_hop, jnp.array(True)
    return lax.while_loop(lambda carry: (carry[0] != carry[1]) & carry[2], climb, start)[2]


def _with_loads(net: Network, load: Int[Array, " n"], by_load: Values, k: int) -> Network:
    reach = take(by_load, load)
    # The sink's row is nearer than any sensor, but is counted only by those that reach it and so need no count.
    return net._replace(load=load, reach=reach, neighbours=advance_counts(net.x, net.y, reach) if k > 1 else load)


def _apply(net: Network, move: Move, by_load: Values, k: int) -> Network:
    sink, old_hop = len(net.x) - 1, at(net.next_hop, move.sensor)
    net = net._replace(x=put(net.x, move.sensor, move.x), y=put(net.y, move.sensor, move.y))
    if k > 1:
        lost = advances(net.x, net.y, move.old_x, move.old_y, net.reach).astype(jnp.int32)
        counts = net.neighbours - lost + advances(net.x, net.y, move.x, move.y, net.reach).astype(jnp.int32)
        own = count(advances(move.x, move.y, net.x, net.y, at(net.reach, move.sensor)))
        net = net._replace(neighbours=put(counts, move.sensor, own))

    def reroute(_: Index, net: Network) -> Network:
        def add(load: Int[Array, " n"], start: Index, packets: Index) -> Int[Array, " n"]:
            def up(carry: tuple[Index, Array]) -> tuple[Index, Array]:
                return at(net.next_hop, carry[0]), put(carry[1], carry[0], at(carry[1], carry[0]) + packets)

            return lax.while_loop(lambda carry: carry[0] != sink, up, (start, load))[1]

        packets = at(net.load, move.sensor) + 1
        load = add(add(net.load, old_hop, -packets), move.next_hop, packets)
        return _with_loads(net._replace(next_hop=put(net.next_hop, move.sensor, move.next_hop)), load, by_load, k)

    return repeat(0, old_hop != move.next_hop, reroute, net)


def anneal(
    field: Field, lattice: Lattice, k: int, key: Key, design: Design, by_load: Values, moves: Index, heat: Real
) -> Design:
    """Cool from `heat`, in cells, to nearly nothing over `moves` proposals."""
    sensors = len(design.next_hop)
    x, y, load = jnp.append(design.xy[0], 0), jnp.append(design.xy[1], 0), jnp.append(design.loads(), 0)
    net = _with_loads(Network(x, y, jnp.append(design.next_hop, sensors), load, x, load), load, by_load, k)
    one = jnp.int32(1)
    counts = repeat(
        0, sensors, lambda i, counts: lattice.stamp(field, counts, at(x, i), at(y, i), one), lattice.empty()
    )

    def next_move(net: Network, counts: Counts, tried: Index) -> tuple[Index, Move, Flag]:
        def attempt(carry: tuple[Index, Move, Flag]) -> tuple[Index, Move, Flag]:
            proposing, judging = draws.split(draws.fold(key, carry[0]), 2)
            move = lax.optimization_barrier(_propose(field, proposing, net))

            def worthwhile() -> Flag:
                gain = lattice.gain(field, counts, (move.old_x, move.old_y), (move.x, move.y))
                cooled = 1 - carry[0].astype(jnp.float32) / moves.astype(jnp.float32)
                return -gain.astype(jnp.float32) <= draws.tolerance(judging, heat * cooled * cooled)

            allowed = _can_carry(net, move, by_load, k) & _keeps_links(net, move, k)
            return carry[0] + 1, move, lax.cond(allowed, worthwhile, lambda: jnp.array(False))

        stay = Move(jnp.int32(0), net.next_hop[0], net.x[0], net.y[0], net.x[0], net.y[0])
        return lax.while_loop(lambda carry: ~carry[2] & (carry[0] < moves), attempt, (tried, stay, jnp.array(False)))

    def step(carry: tuple[Network, Counts, Index, Move, Flag]) -> tuple[Network, Counts, Index, Move, Flag]:
        net, counts, tried, move, _ = carry
        counts = lattice.stamp(field, lattice.stamp(field, counts, move.old_x, move.old_y, -one), move.x, move.y, one)
        net = _apply(net, move, by_load, k)
        return net, counts, *next_move(net, counts, tried)

    stay = Move(jnp.int32(0), net.next_hop[0], x[0], y[0], x[0], y[0])
    net = lax.while_loop(lambda carry: carry[4], step, (net, counts, jnp.int32(0), stay, jnp.array(True)))[0]
    xy: Float[Array, "2 n"] = jnp.stack([net.x[:-1], net.y[:-1]])
    return Design(xy, net.next_hop[:-1])
