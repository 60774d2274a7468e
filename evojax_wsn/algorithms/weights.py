"""MOEA/D's weight vectors and their neighbourhoods, for any number of subproblems."""

import math
from itertools import combinations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from evojax_wsn.algorithms.breeding import first_weight


def simplex_points(size: int, objectives: int) -> Float[np.ndarray, "size objectives"]:
    """The largest lattice of Das and Dennis that fits, filled up with fixed random points of the simplex."""
    steps = 1
    while math.comb(steps + objectives, objectives - 1) <= size:
        steps += 1
    bars = np.array(list(combinations(range(steps + objectives - 1), objectives - 1)))
    lattice = (np.diff(bars, prepend=-1, append=steps + objectives - 1) - 1) / steps
    extra = np.random.RandomState(0).dirichlet(np.ones(objectives), max(size - len(lattice), 0))
    return np.vstack([lattice, extra])[:size].astype(np.float32)


def weight_vectors(size: int, objectives: int) -> Float[Array, "size objectives"]:
    if objectives != 2:
        return jnp.asarray(simplex_points(size, objectives))
    weight = first_weight(jnp.arange(size, dtype=jnp.int32), size)
    return jnp.stack([weight, 1 - weight], axis=1)


def neighbourhoods(size: int, objectives: int, members: int) -> Int[Array, "size members"]:
    """The subproblems with the nearest weights, each one itself included."""
    members = min(members, size)
    if objectives == 2:
        start = jnp.clip(jnp.arange(size, dtype=jnp.int32) - members // 2, 0, size - members)
        return start[:, None] + jnp.arange(members, dtype=jnp.int32)[None]
    from scipy.spatial import KDTree

    points = simplex_points(size, objectives)
    return jnp.asarray(KDTree(points).query(points, members)[1].reshape(size, members), jnp.int32)
