"""Minimum spanning trees by Prim's algorithm, and the price of adding one vertex. Weights are not negative."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from evojax_wsn.kernels.loops import Index, at, count, first, least, put, repeat


class Growth(NamedTuple):
    """The vertices in the order in which they join the tree, and the weight of the edge by which each does.

    The heaviest edge on the tree's path between two vertices is the greatest weight between their places here.
    So the path that these arrays describe can stand for the tree wherever only such bottlenecks matter.
    """

    order: Int[Array, " n"]
    weights: Float[Array, " n"]  # 0 for the first vertex, and past the last
    size: Index


def grow(weights_from: Callable[[Index], Float[Array, " n"]], active: Bool[Array, " n"]) -> Growth:
    """The tree over the active vertices. Rows are asked for one at a time, so no matrix need exist."""
    index = jnp.arange(len(active), dtype=jnp.int32)

    def join(place: Index, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        gap, order, weights = carry  # `gap` is infinite for a vertex that is in the tree, or inactive
        vertex = least(gap)
        order, weights = put(order, place, vertex), put(weights, place, at(gap, vertex))
        return (
            jnp.where((index == vertex) | (gap == jnp.inf), jnp.inf, jnp.minimum(gap, weights_from(vertex))),
            order,
            weights,
        )

    gap = jnp.where(index == first(active), 0, jnp.where(active, 1e30, jnp.inf)).astype(jnp.float32)
    _, order, weights = repeat(0, count(active), join, (gap, jnp.zeros_like(index), jnp.zeros_like(gap)))
    return Growth(order, weights, count(active))


def euclidean_tree(x: Float[Array, " n"], y: Float[Array, " n"], active: Bool[Array, " n"]) -> Growth:
    """The shortest tree over the active points. They are connected at a range if no weight exceeds it."""
    growth = grow(lambda i: (x - at(x, i)) ** 2 + (y - at(y, i)) ** 2, active)
    return growth._replace(weights=jnp.sqrt(growth.weights))


def weight_with(growth: Growth, edges: Float[Array, "n candidates"]) -> Float[Array, " candidates"]:
    """The tree's weight after adding each candidate vertex alone, from its edges to every vertex, in linear time."""

    def extend(place: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, loose = carry  # `loose`: the heaviest edge on the way from the candidate to the path's end so far
        step = at(growth.weights, place)
        return total + jnp.minimum(loose, step), jnp.minimum(
            at(edges, at(growth.order, place)), jnp.maximum(loose, step)
        )

    total, loose = repeat(1, growth.size, extend, (jnp.zeros_like(edges[0]), at(edges, growth.order[0])))
    return total + loose
