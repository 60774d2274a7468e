"""Host-side geometry that several problems share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from evojax_wsn.problems.scene import XY

Labels = Int[np.ndarray, " n"]
Pairs = Int[np.ndarray, "pairs 2"]


def centred(xy: XY) -> tuple[XY, Float[np.ndarray, "2"], float]:
    """Coordinates fit for float32, with their centre and their unit: a power of two, so that scaling is exact."""
    centre = (xy.min(axis=0) + xy.max(axis=0)) / 2
    unit = 2.0 ** math.ceil(math.log2(np.ptp(xy, axis=0).max() or 1))
    return (xy - centre) / unit, centre, unit


def components(size: int, pairs: Pairs) -> Labels:
    """The connected component of each of `size` things, numbered in order of first appearance."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = np.asarray(pairs, int).reshape(-1, 2)
    return connected_components(coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (size, size)), directed=False)[1]


def near_pairs(xy: XY) -> Pairs:
    """A linear number of pairs that hold a minimum spanning tree: Delaunay's edges, and each point's nearest."""
    from scipy.spatial import Delaunay, KDTree, QhullError

    if len(xy) < 2:
        return np.zeros((0, 2), int)
    points = centred(xy)[0]
    along = np.lexsort(points[:, np.argsort(np.ptp(points, axis=0))].T)  # enough for points on a line, and repeats
    nearest = KDTree(points).query(points, 2)[1]
    pairs = [np.column_stack([along[:-1], along[1:]]), np.column_stack([np.arange(len(xy)), nearest[:, 1]])]
    try:
        mesh = Delaunay(points)
        pairs += [
            mesh.simplices[:, [0, 1]],
            mesh.simplices[:, [1, 2]],
            mesh.simplices[:, [2, 0]],
            mesh.coplanar[:, [0, 2]],
        ]
    except QhullError:
        pass
    every = np.vstack(pairs)
    return every[(every < len(xy)).all(axis=1)]


def linked_pairs(xy: XY, reach: float) -> Pairs:
    """Pairs within `reach`: all of them from a KD-tree or, in a dense network, enough to give the same components."""
    from scipy.spatial import KDTree

    tree = KDTree(xy)
    sample = xy[:: max(len(xy) // 500, 1)]
    if len(xy) and tree.query_ball_point(sample, reach, return_length=True).mean() * len(xy) > 2e7:
        pairs = near_pairs(xy)
        return pairs[np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1) <= reach]
    return tree.query_pairs(reach, output_type="ndarray")


def members(labels: Labels) -> list[Int[np.ndarray, " some"]]:
    """The rows that bear each label."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def hull(xy: XY) -> list[int]:
    """The corners of the convex hull, anticlockwise. Points on a line give its two ends."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return ConvexHull(centred(xy)[0]).vertices.tolist()
    except QhullError:
        along = xy[:, np.ptp(xy, axis=0).argmax()]
        return sorted({int(along.argmin()), int(along.argmax())})


def spread_out(xy: XY, most: int, given: Sequence[int] = ()) -> list[int]:
    """Up to `most` rows: the `given` ones, then each time the one farthest from those so far."""
    chosen = list(given) or [int(np.linalg.norm(xy - xy.mean(axis=0), axis=1).argmax())]
    gap = np.min([np.linalg.norm(xy - xy[row], axis=1) for row in chosen], axis=0)
    while len(chosen) < most and gap.max() > 0:
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(xy - xy[chosen[-1]], axis=1))
    return chosen


def fermat_point(corners: Float[np.ndarray, "3 2"]) -> Float[np.ndarray, "2"]:
    """The point of least total distance to three: a corner, if its angle is 120° or more."""
    sides = np.linalg.norm(np.roll(corners, -1, axis=0) - np.roll(corners, 1, axis=0), axis=1)
    if sides.min() <= 1e-12 * sides.max():
        return corners[sides.argmax()]
    cosines = ((sides**2).sum() - 2 * sides**2) * sides / (2 * sides.prod())
    if cosines.min() <= -0.5 + 1e-9:
        return corners[cosines.argmin()]
    weights = sides / np.sin(np.arccos(np.clip(cosines, -1, 1)) + math.pi / 3)
    return corners[0] + weights @ (corners - corners[0]) / weights.sum()


def node_table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    """CSV text for an example, with ids from 1."""
    return "".join([f"id,{header}\n", *(f"{i},{','.join(map(str, row))}\n" for i, row in enumerate(rows, 1))])
