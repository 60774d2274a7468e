"""The paper's Algorithm 5, simulated in rounds."""

import networkx as nx
import numpy as np
from jaxtyping import Float

from evojax_wsn.problems import geometry
from evojax_wsn.problems.interface import Plan
from evojax_wsn.problems.scene import XY
from evojax_wsn.problems.settings import Settings
from evojax_wsn.problems.terrain.circuit import legs_of
from evojax_wsn.problems.terrain.model import Recovery
from evojax_wsn.problems.terrain.paper import shared_plan
from evojax_wsn.problems.terrain.paths import Land


def centre_of_mass(xy: XY) -> Float[np.ndarray, "2"]:
    """Eq. 6 on the convex hull; the mean, where that has no area."""
    corners = xy[geometry.hull(xy)] - xy[0]
    following = np.roll(corners, -1, axis=0)
    cross = corners[:, 0] * following[:, 1] - following[:, 0] * corners[:, 1]
    return xy[0] + cross @ (corners + following) / (3 * cross.sum()) if len(corners) > 2 else xy.mean(axis=0)


def greedy_circuit(xy: XY) -> list[int]:
    """Shortest edges first, unless one would close a cycle early or give a point a third edge."""
    line, parts = nx.empty_graph(len(xy)), nx.utils.UnionFind(range(len(xy)))
    pairs = np.column_stack(np.triu_indices(len(xy), 1))
    for a, b in pairs[np.argsort(np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1), kind="stable")].tolist():
        if line.degree[a] < 2 and line.degree[b] < 2 and parts[a] != parts[b]:
            line.add_edge(a, b)
            parts.union(a, b)
    return list(nx.dfs_preorder_nodes(line, min(line, key=line.degree)))


def _advance(land: Land, relays: int) -> tuple[list[int], list[int]]:
    """The relays, and the representatives that are left. Segments that meet pool the relays that they still have."""
    centre = centre_of_mass(land.place(land.segments).astype(float))
    goal, count = land.nearest_open(centre), len(land.segments)
    static, owner = list(land.segments), list(range(count))
    heads = dict(enumerate(land.segments))
    left = {segment: relays // count + (segment < relays % count) for segment in heads}

    def merge_around(device: int) -> None:
        met = {owner[other] for other in np.flatnonzero(land.apart(np.array(static), static[device]) <= land.reach)}
        leader = min(met, key=lambda segment: (np.linalg.norm(land.place(heads[segment]) - centre), segment))
        for segment in met - {leader}:
            left[leader] += left.pop(segment)
            del heads[segment]
        owner[:] = [leader if segment in met else segment for segment in owner]

    for device in range(count):
        merge_around(device)
    moved = True
    while moved:
        moved = False
        for segment in list(heads):
            if len(heads) > 1 and left.get(segment):
                way = land.straight(heads[segment], goal)
                if step := land.hop(way, 0):
                    heads[segment], left[segment], moved = int(way[step]), left[segment] - 1, True
                    static.append(heads[segment])
                    owner.append(segment)
                    merge_around(len(static) - 1)
    return static[count:], list(heads.values())


def simulate(model: Recovery, settings: Settings) -> list[Plan]:
    relays, heads = _advance(model.land, model.scenario.relays)
    stops = [heads[head] for head in greedy_circuit(model.land.place(heads).astype(float))]
    return [shared_plan(model, legs_of(model.land, stops), 0, relays)]
