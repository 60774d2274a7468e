"""The broken network: its segments, the gaps between them, and the chains of relays that close a gap."""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from evojax_wsn.problems import geometry
from evojax_wsn.problems.geometry import Pairs
from evojax_wsn.problems.plans import SLACK
from evojax_wsn.problems.scene import XY

_EXACT = 1 - 3e-10  # a gap of exactly so many ranges takes no extra relay, whatever rounding made of it


def lightest_tree(size: int, pairs: Pairs, weights: Float[np.ndarray, " pairs"]) -> Int[np.ndarray, " edges"]:
    """Which of the pairs form a minimum spanning tree. A pair may come several times."""
    by_weight = np.argsort(weights, kind="stable")
    ends = np.sort(pairs[by_weight], axis=1)
    _, ranks = np.unique(ends[:, 0] * size + ends[:, 1], return_index=True)
    tree = minimum_spanning_tree(coo_array((ranks + 1.0, tuple(ends[ranks].T)), (size, size)))
    return by_weight[np.sort(tree.data).astype(int) - 1]


class Damage:
    """`xy` holds the surviving nodes, and `failed` the others."""

    def __init__(self, xy: XY, failed: XY, sensor_range: float, relay_range: float) -> None:
        self.xy, self.failed, self.sensor_range, self.relay_range = xy, failed, sensor_range, relay_range
        self.gateway_range = min(sensor_range, relay_range)  # between a relay and a sensor
        self.labels = geometry.components(len(xy), geometry.linked_pairs(xy, sensor_range * SLACK))
        self.members = geometry.members(self.labels)
        self.segments, self.index = len(self.members), KDTree(xy)

    @cached_property
    def facing(self) -> Pairs:
        """Pairs of nodes that face each other across a gap."""
        pairs = geometry.near_pairs(self.xy) if self.segments > 1 else np.zeros((0, 2), int)
        return pairs[self.labels[pairs[:, 0]] != self.labels[pairs[:, 1]]]

    def gaps(self, pairs: Pairs) -> Float[np.ndarray, " pairs"]:
        return np.linalg.norm(self.xy[pairs[:, 0]] - self.xy[pairs[:, 1]], axis=1)

    @cached_property
    def tree(self) -> Pairs:
        """The closest nodes across each gap of the segments' minimum spanning tree."""
        return self.facing[lightest_tree(self.segments, self.labels[self.facing], self.gaps(self.facing))]

    def demand(self, gap: Any, sensor_ends: Any) -> Any:
        """The relays that a gap needs, before rounding up. A link to a sensor is shorter than one between relays."""
        return (gap * _EXACT + sensor_ends * (self.relay_range - self.gateway_range)) / self.relay_range - 1

    def needed(self, gap: Any, sensor_ends: Any) -> Any:
        return np.maximum(np.ceil(self.demand(gap, sensor_ends)), np.equal(sensor_ends, 2))

    def chain(self, a: Float[np.ndarray, "2"], b: Float[np.ndarray, "2"], sensors: tuple[bool, bool]) -> XY:
        """The fewest relays on the line between two devices, with the slack shared among the links."""
        links = np.full(
            int(self.needed(np.linalg.norm(b - a), int(sensors[0]) + int(sensors[1]))) + 1, self.relay_range
        )
        links[[0, -1]] = [self.gateway_range if sensor else self.relay_range for sensor in sensors]
        return a + (links.cumsum()[:-1] / links.sum())[:, None] * (b - a)

    def fill(self, pairs: Pairs) -> XY:
        """Chains between pairs of nodes."""
        return np.vstack([np.zeros((0, 2)), *(self.chain(self.xy[i], self.xy[j], (True, True)) for i, j in pairs)])

    @cached_property
    def representatives(self) -> XY:
        """In each segment, the node that lost most neighbours; of equals, the one nearest the middle of the damage."""
        lost = KDTree(self.failed).query_ball_point(self.xy, self.sensor_range * SLACK, return_length=True)
        away = np.linalg.norm(self.xy - np.mean([self.xy[rows].mean(axis=0) for rows in self.members], axis=0), axis=1)
        return self.xy[[rows[np.lexsort((away[rows], -lost[rows]))[0]] for rows in self.members]]

    def nearest_in_segments(self, point: Float[np.ndarray, "2"]) -> Int[np.ndarray, " segments"]:
        """The node of each segment that is nearest a point."""
        apart = ((self.xy - point) ** 2).sum(axis=1)
        least, rows = np.full(self.segments, np.inf), np.zeros(self.segments, int)
        np.minimum.at(least, self.labels, apart)
        winners = np.flatnonzero(apart == least[self.labels])
        rows[self.labels[winners]] = winners
        return rows

    def sensors_near(self, point: Float[np.ndarray, "2"]) -> list[int]:
        """The nearest node of each segment that a relay at `point` reaches."""
        rows = np.array(self.index.query_ball_point(point, self.gateway_range * SLACK), int)
        rows = rows[np.argsort(((self.xy[rows] - point) ** 2).sum(axis=1), kind="stable")]
        return rows[np.unique(self.labels[rows], return_index=True)[1]].tolist()

    def lower_bound(self, paths: int) -> int:
        """No plan has fewer relays, where every two segments need `paths` ways that share no relay."""
        if self.segments == 1:
            return 0
        gaps, near, far = self.gaps(self.tree), self.gateway_range, self.relay_range
        # Links form a Steiner tree, which Chung and Graham showed to be at least 0.824 of the spanning tree.
        by_length = (0.824 * gaps.sum() - near * self.segments) / far + 1
        # Each segment's relays up to half-way to its nearest neighbour are its own.
        moat = np.full(self.segments, np.inf)
        np.minimum.at(moat, self.labels[self.tree].ravel(), np.repeat(gaps, 2) / 2)
        by_moats = np.maximum(np.ceil((moat * (1 - 1e-8) - near) / far), 0).sum()
        by_contacts = self.segments / 5  # six segments cannot all touch one relay without touching each other
        return int(
            np.ceil(max(by_length, paths * max(by_moats, by_contacts, self.needed(gaps.max() * (1 - 1e-8), 2))) - 1e-6)
        )
