"""FeSMoR, MiMSI and ReBAT-EX, reconstructed from their descriptions in the paper's §6.2.2."""

from itertools import combinations, pairwise

import networkx as nx
import numpy as np

from evojax_wsn.problems import geometry
from evojax_wsn.problems.interface import Plan
from evojax_wsn.problems.settings import Settings
from evojax_wsn.problems.terrain.model import Recovery
from evojax_wsn.problems.terrain.paper import complete_graph, hull_tour, shared_plan
from evojax_wsn.problems.terrain.paths import Land, Path


def _shortest_tree(land: Land) -> nx.Graph:
    cells = np.array(land.segments)
    tree = nx.minimum_spanning_tree(complete_graph(land.apart(cells[:, None], cells[None])))
    return nx.relabel_nodes(tree, dict(enumerate(land.segments)))


def _steiner_tree(land: Land) -> nx.Graph:
    """The spanning tree, with a Steiner point wherever two edges at a segment are shortened by one."""
    tree = _shortest_tree(land)
    for segment in land.segments:
        for a, b in combinations(list(tree[segment]), 2):
            three = np.array([segment, a, b])
            point = land.nearest_open(geometry.fermat_point(land.place(three).astype(float)))
            shorter = land.apart(three, point).sum() < land.apart(three, segment).sum() - 1
            if shorter and point not in tree and tree.has_edge(segment, a) and tree.has_edge(segment, b):
                tree.remove_edges_from([(segment, a), (segment, b)])
                tree.add_edges_from((point, end) for end in three.tolist())
    return tree


def _bridge(land: Land, a: int, b: int, most: int) -> list[int] | None:
    """The relays that join two cells by radio, if `most` are enough."""
    path = land.straight(a, b)
    places = land.chain(path, most)
    return path[places[1:-1]].tolist() if places[-1] == len(path) - 1 else None


def _walk(land: Land, stops: list[int]) -> Path:
    return np.concatenate([stops[:1], *(land.straight(a, b)[1:] for a, b in pairwise(stops))]).astype(int)


def fesmor(model: Recovery, settings: Settings) -> list[Plan]:
    """Relays fill the Steiner tree's busiest edges. Collectors travel the others both ways, blind to the ground."""
    land, tree = model.land, _steiner_tree(model.land)
    served = nx.edge_betweenness_centrality_subset(tree, land.segments, land.segments)
    static, groups = set(land.segments), []
    for edge in sorted(served, key=served.__getitem__, reverse=True):
        left = model.scenario.relays + len(land.segments) - len(static | set(edge))
        if left >= 0 and (chain := _bridge(land, edge[0], edge[1], left)) is not None:
            static |= {*edge, *chain}
        else:
            groups.append(set(edge))
    for point in set(tree) - static:  # without a relay there, one collector serves all its edges
        groups = [group for group in groups if point not in group] + [
            {point, *tree[point]}.union(*(g for g in groups if point in g))
        ]
    while len(groups) > model.scenario.collectors:  # the smallest group joins its nearest, by way of the tree
        groups.sort(key=len)
        ways = nx.multi_source_dijkstra_path(tree, groups[0], weight=lambda a, b, _: land.apart(a, b))
        end, other = next((end, group) for end in ways for group in groups[1:] if end in group)
        other |= groups.pop(0) | set(ways[end])
    routes = []
    for group in groups:
        steps = nx.dfs_labeled_edges(tree.subgraph(group), min(group & static))
        stops = [b if way == "forward" else a for a, b, way in steps if way != "nontree"]
        routes.append(_walk(land, stops[:-1]))
    return [model.plan(sorted(static), routes)]


def mimsi(model: Recovery, settings: Settings) -> list[Plan]:
    """A cluster for each collector, toured blind to the ground, and relays as gateways between clusters.

    With one collector, relays join the closest segments, and it visits each island.
    """
    land, tree, budget = model.land, _shortest_tree(model.land), model.scenario.relays
    edges, relays = sorted(tree.edges, key=lambda edge: float(land.apart(*edge))), list[int]()
    cuts = edges[len(edges) - min(model.scenario.collectors - 1, len(edges)) :]
    tree.remove_edges_from(cuts)
    clusters = [sorted(cluster) for cluster in nx.connected_components(tree)]
    cluster_of = {segment: cluster for cluster in clusters for segment in cluster}
    for number, (a, b) in enumerate(cuts):
        share, path = budget // len(cuts) + (number < budget % len(cuts)), land.straight(a, b)
        if (chain := _bridge(land, a, b, share)) is not None:
            relays += chain
            continue
        half = land.chain(path, share)[-1] // 2
        middle = path[max(len(path) // 2 - half, 0) :]
        gateway = middle[land.chain(middle, share - 1)[:share]].tolist()
        relays += gateway
        cluster_of[a].append(gateway[0] if gateway else b)
        cluster_of[b].extend(gateway[-1:])
    if not cuts:
        joined = nx.empty_graph(land.segments)
        for a, b in edges:
            if (chain := _bridge(land, a, b, budget - len(relays))) is not None:
                relays += chain
                joined.add_edge(a, b)
        clusters = [[min(island) for island in nx.connected_components(joined)]]
    tours = [[cluster[stop] for stop in hull_tour(land.place(cluster).astype(float))] for cluster in clusters]
    return [model.plan(relays, [_walk(land, [*tour, tour[0]]) for tour in tours])]


def rebat_ex(model: Recovery, settings: Settings) -> list[Plan]:
    """The least-cost spanning tree, and one more path between the ends of its longest branch.

    What lies off the resulting cycle is travelled both ways. Relays and collectors are shared as in HRSRT.
    """
    land = model.land
    tree = nx.minimum_spanning_tree(complete_graph(land.costs))

    def farthest(start: int) -> int:
        return list(nx.single_source_dijkstra_path_length(tree, start))[-1]

    spine = nx.shortest_path(tree, farthest(0), farthest(farthest(0)))
    branches = nx.restricted_view(tree, [], list(pairwise(spine)))
    ring = [stop for root in spine for stop in nx.dfs_preorder_nodes(branches, root)]
    ways = [nx.shortest_path(tree, a, b) for a, b in pairwise(ring)] + [
        [*nx.shortest_path(tree, ring[-1], spine[-1]), ring[0]]
    ]
    legs = [
        np.concatenate(
            [
                [land.segments[way[0]]],
                *(land.cheapest(land.segments[a], land.segments[b])[1:] for a, b in pairwise(way)),
            ]
        )
        for way in ways
    ]
    return [shared_plan(model, legs, model.scenario.relays)]
