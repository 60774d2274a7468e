"""The methods that need no search."""

import networkx as nx
import numpy as np

from evojax_wsn.problems import geometry
from evojax_wsn.problems.interface import Plan
from evojax_wsn.problems.relays.damage import lightest_tree
from evojax_wsn.problems.relays.model import Reconnection
from evojax_wsn.problems.relays.redundancy import as_plan
from evojax_wsn.problems.scene import XY
from evojax_wsn.problems.settings import Settings

_ROUNDS = 50


def mst(model: Reconnection, settings: Settings | None = None) -> list[Plan]:
    return [as_plan(model, model.damage.fill(model.damage.tree))]


def _steiner_points(terminals: XY, reach: float) -> XY:
    """Each round puts a point between every three neighbours on the hull; those and the inner ones are the next."""
    found, frontier = np.zeros((0, 2)), terminals
    for _ in range(_ROUNDS):
        corners = geometry.hull(frontier)
        if len(corners) < 3 or np.ptp(frontier, axis=0).max() <= reach:
            break
        ring, new = frontier[corners], np.zeros((0, 2))
        for middle in range(len(ring)):
            three = ring.take([middle - 1, middle, middle + 1], axis=0, mode="wrap")
            point = geometry.fermat_point(three)
            if np.linalg.norm(np.vstack([three, new]) - point, axis=1).min() > reach / 2:
                new = np.vstack([new, point])
        found, frontier = np.vstack([found, new]), np.vstack([np.delete(frontier, corners, axis=0), new])
        if len(frontier) < 3:
            break
    return found


def orc(model: Reconnection, settings: Settings) -> list[Plan]:
    """Work inward from the hull, join gateways and Steiner points by a spanning tree, and fill its edges."""
    damage = model.damage
    if damage.segments == 1:
        return mst(model)
    points = np.vstack([damage.representatives, _steiner_points(damage.representatives, damage.relay_range)])
    while True:  # a Steiner point that joins fewer than three edges is of no use
        pairs = geometry.near_pairs(points)
        lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        tree = nx.Graph(pairs[lightest_tree(len(points), pairs, lengths)].tolist())
        idle = [point for point in range(damage.segments, len(points)) if tree.degree[point] < 3]
        if not idle:
            break
        points = np.delete(points, idle, axis=0)
    return [
        as_plan(
            model, np.vstack([points, *(damage.chain(points[a], points[b], (False, False)) for a, b in tree.edges)])
        )
    ]
