"""Relay plans on the host, in float64."""

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from evojax_wsn.problems import geometry
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.inputs import Nodes
from evojax_wsn.problems.interface import Model, Plan
from evojax_wsn.problems.networks import cut_vertices
from evojax_wsn.problems.plans import SLACK, Record, naming, numbers, of_kind, part, positions
from evojax_wsn.problems.relays import Scenario
from evojax_wsn.problems.relays.damage import Damage
from evojax_wsn.problems.scene import XY, Points, Scene

MOST_RELAYS = 100_000
HOP_SOURCES = 1000  # past this many segments, the mean hop count is taken from an even sample of them


def network(damage: Damage, relays: XY) -> nx.Graph:
    """Relays are vertices 0 to n − 1, and each segment is one vertex after them. A link to it names its `node`."""
    graph = nx.empty_graph(len(relays) + damage.segments)
    graph.add_edges_from(geometry.linked_pairs(relays, damage.relay_range * SLACK).tolist())
    touching = damage.index.query(relays)[0] <= damage.gateway_range * SLACK
    for relay in np.flatnonzero(touching).tolist():
        graph.add_edges_from(
            (relay, len(relays) + int(damage.labels[row]), {"node": row}) for row in damage.sensors_near(relays[relay])
        )
    return graph


def _mean_hops(graph: nx.Graph, segments: range) -> float:
    if len(segments) < 2:
        return 0.0
    links, sources = nx.to_scipy_sparse_array(graph, format="csr"), segments[:: -(-len(segments) // HOP_SOURCES)]
    blocks = (list(sources[start : start + 50]) for start in range(0, len(sources), 50))
    total = sum(
        shortest_path(links, "D", unweighted=True, indices=block)[:, segments.start :].sum() for block in blocks
    )
    return float(total / (len(sources) * (len(segments) - 1)))


class Reconnection(Model):
    figures = ("count", "lower_bound", "mean_hops")

    def __init__(self, scenario: Scenario, nodes: Nodes) -> None:
        super().__init__(nodes)
        self.scenario, self.nodes, self.alive = (
            scenario,
            nodes,
            nodes.values.get("alive", np.ones(len(nodes.ids), bool)),
        )
        if not self.alive.any():
            raise InputError(f"{nodes.label}: no node is alive. The `alive` column holds 1 for a working node.")
        self.ids = [name for name, alive in zip(nodes.ids, self.alive, strict=True) if alive]
        self.damage = damage = Damage(
            nodes.xy[self.alive], nodes.xy[~self.alive], scenario.sensor_range, scenario.relay_range
        )
        self._refuse_past_limit(damage.segments / 5)
        self._refuse_past_limit(damage.needed(damage.gaps(damage.tree), 2).sum())
        self.notes.append(
            f"{len(self.ids):,} working nodes in {damage.segments:,} segment{'s' * (damage.segments > 1)}."
        )

    def _refuse_past_limit(self, relays: float) -> None:
        if relays > MOST_RELAYS:
            width, height = np.ptp(self.damage.xy, axis=0)
            raise InputError(
                f"relay_range: at {self.scenario.relay_range:g}, {relays:.3g} relays or so would be needed, past "
                "the limit of "
                f"{MOST_RELAYS:,}. The nodes span {width:.6g} × {height:.6g}: are the ranges in the same units "
                "(metres)?"
            )

    def score(self, plan: Plan) -> Plan:
        relays = numbers(part(plan, "relays"), "relays", 2)
        graph, count = network(self.damage, relays), len(relays)
        segments = range(count, len(graph))
        reached, weak = nx.node_connected_component(graph, count), sorted(cut_vertices(graph, segments))  # type: ignore[type-var]
        cut_off = [self.ids[self.damage.members[vertex - count][0]] for vertex in segments if vertex not in reached]
        faults = naming(f"segments cut off from node {self.ids[0]}, by one node of each", cut_off)
        faults += naming("relays that are cut off", (relay for relay in range(count) if relay not in reached))
        faults += naming("relays whose failure would cut the network", weak) * self.scenario.survive_one_failure
        return {
            "count": count,
            "lower_bound": self.damage.lower_bound(1 + self.scenario.survive_one_failure),
            "mean_hops": None if cut_off else _mean_hops(graph, segments),
            **self.frame.both_forms("relays", relays),
            "links": [
                [min(a, b), max(a, b) if node is None else self.ids[node]] for a, b, node in graph.edges(data="node")
            ],
            "single_points_of_failure": weak,
            **{key: plan[key] for key in ("tree", "tree_weight") if key in plan},
            "faults": faults,
        }

    def objectives(self, plan: Plan) -> tuple[float, ...]:
        return (plan["count"],)

    def remarks(self, plan: Plan) -> list[str]:
        if self.damage.segments == 1:
            return ["The network is connected already."]
        return [f"{len(plan['single_points_of_failure'])} of the {plan['count']} relays are single points of failure."]

    def from_map(self, devices: list[Record], routes: list[list[Record]]) -> Plan:
        return {"relays": positions(of_kind(devices, "relay"))}

    def scene(self, plan: Plan) -> Scene:
        count, labels, weak = plan["count"], self.damage.labels, set(plan["single_points_of_failure"])
        values = {"single_point_of_failure": [relay in weak for relay in range(count)]}
        relays = Points("relay", [f"relay {i}" for i in range(count)], np.array(plan["relays"]).reshape(-1, 2), values)
        sensors = Points("sensor", self.ids, self.damage.xy, {"segment": (labels + 1).tolist()}, labels)
        failed = [name for name, alive in zip(self.nodes.ids, self.alive, strict=True) if not alive]
        row_of = {name: count + row for row, name in enumerate(self.ids)}
        links = [(a, row_of[b] if isinstance(b, str) else b) for a, b in plan["links"]]
        return Scene(
            [relays, sensors, Points("failed", failed, self.damage.failed)],
            links,
            before=True,
            reach=self.scenario.sensor_range,
        )
