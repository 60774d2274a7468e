"""Local search on a giant tour: simulated annealing over the moves of `tour_moves`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from evojax_wsn.kernels import draws
from evojax_wsn.kernels.draws import Key
from evojax_wsn.kernels.loops import Flag, Index, Real, at
from evojax_wsn.kernels.tour_moves import Block, Effect, Move, Network, Tour

WIDEST = 200  # stops in a window
COLD = 0.05  # the last temperature, in mean legs, after which the last tenth of the moves only descend
OPENING = 1000, 50  # an opening episode takes this many moves for each stop, up to this many times the usual number


class Price:
    """What a search minimises. This one is total length."""

    def prepare(self, tour: Tour) -> Any:
        """Whatever `change` needs to know of the present tour."""
        return ()

    def change(self, tour: Tour, prepared: Any, move: Move, effect: Effect) -> Real:
        return effect.change[0] + effect.change[1]


class Episode(NamedTuple):
    """One cooling, of the moves that start from a window of the tour. On a long tour, the rest stays as it is."""

    start: Index
    width: Index
    moves: Index
    heat: Real  # the first temperature, in mean legs of the window


def episode(key: Key, stops: int, moves: Index, generation: Index) -> Episode:
    """A random episode. An opening one is long and melts the whole tour.

    A run begins with one. A short tour gets another every few generations, as a fresh start that may beat the best.
    """
    opening = generation % max(stops // 10, 5) == 0 if stops <= WIDEST else generation == 0
    keys = draws.split(key, 3)
    width = jnp.minimum(draws.log_uniform(keys[0], 15.0, float(WIDEST)).astype(jnp.int32), stops)
    longer = jnp.maximum(moves, jnp.minimum(moves, OPENING[0] * stops // OPENING[1]) * OPENING[1])
    return Episode(
        draws.below(keys[1], stops),
        jnp.where(opening, stops, width),
        jnp.where(opening, longer, jnp.minimum(moves, 50 * stops**2 if stops < 1000 else moves)),
        jnp.where(opening, draws.log_uniform(keys[2], 0.3, 1.0), draws.log_uniform(keys[2], 0.1, 1.0)),
    )


def anneal(key: Key, network: Network, tour: Tour, price: Price, plan: Episode) -> Tour:
    """With a heat of 0 this is a plain descent."""
    n = len(tour.stops)
    window = lax.dynamic_slice_in_dim(jnp.concatenate([tour.stops, tour.stops]), plan.start, n)
    legs = jnp.diff(tour.covered)
    in_window = (jnp.arange(n, dtype=jnp.int32) - plan.start) % n < plan.width
    leg = jnp.where(in_window, legs, 0).sum() / plan.width.astype(jnp.float32)
    warm = 0.9 * jnp.maximum(plan.moves, 1).astype(jnp.float32)
    cooling = jnp.log(COLD / jnp.maximum(plan.heat, COLD)) / warm
    zero, no = jnp.int32(0), jnp.array(False)
    stay = Move(Block(zero, zero, no), Block(zero, zero, no), zero, tour.nodes[0])

    def next_move(tour: Tour, tried: Index) -> tuple[Index, Move, Flag]:
        prepared, done = price.prepare(tour), tried.astype(jnp.float32)
        temperature = jnp.where(done < warm, plan.heat * leg * jnp.exp(cooling * done), 0)

        def attempt(carry: tuple[Index, Move, Flag]) -> tuple[Index, Move, Flag]:
            choosing, proposing, judging = draws.split(draws.fold(key, carry[0]), 3)
            move, formed = network.propose(proposing, tour, at(window, draws.below(choosing, plan.width)))

            def passes() -> Flag:
                change = price.change(tour, prepared, move, network.effect(tour, move))
                return (change < draws.tolerance(judging, temperature)) & (jnp.abs(change) > 1e-6 * leg)

            return carry[0] + 1, move, lax.cond(formed, passes, lambda: no)

        return lax.while_loop(lambda carry: ~carry[2] & (carry[0] < plan.moves), attempt, (tried, stay, no))

    Carry = tuple[Tour, Int[Array, " n"], Index, Move, Flag]

    def step(carry: Carry) -> Carry:
        tour, spare = network.apply(carry[0], carry[1], carry[3])
        return tour, spare, *next_move(tour, carry[2])

    return lax.while_loop(lambda carry: carry[4], step, (tour, jnp.zeros_like(tour.stops), zero, stay, ~no))[0]
