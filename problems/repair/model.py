"""Repair tours on the host, in float64."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from evojax_wsn.problems import touring
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.inputs import Nodes
from evojax_wsn.problems.interface import Model, Plan
from evojax_wsn.problems.plans import Record, naming, node_ids, part
from evojax_wsn.problems.repair import Scenario
from evojax_wsn.problems.scene import Points, Route, Scene
from evojax_wsn.problems.settings import Settings

MOST_NODES = 20_000


def _deadlines(nodes: Nodes) -> Float[np.ndarray, " n"]:
    if "deadline" in nodes.values:
        return nodes.values["deadline"]
    if not {"energy", "drain"} <= nodes.values.keys():
        raise InputError(
            f"{nodes.label}: a `deadline` column is missing. Add it, or `energy` and `drain`, or name it in `columns`."
        )
    energy, drain = nodes.values["energy"], nodes.values["drain"]
    for row in np.flatnonzero((energy < 0) | (drain < 0))[:1]:
        raise InputError(f"{nodes.where(row)}: energy and drain cannot be negative.")
    return np.divide(energy, drain, out=np.full(len(drain), np.inf), where=drain > 0)


def _base(base: list[float] | str, nodes: Nodes) -> Float[np.ndarray, "2"]:
    if isinstance(base, str):
        return nodes.xy[nodes.row_of("base", base)]
    given, swapped = nodes.frame.to_plane(np.array([base, base[::-1]]))
    off = [np.nan_to_num(np.linalg.norm(nodes.xy - point, axis=1).min(), nan=np.inf) for point in (given, swapped)]
    if not off[0] < 1e12 or (nodes.frame.plane and off[0] > 10 * max(off[1], np.ptp(nodes.xy, axis=0).max(), 1000)):
        raise InputError(f"base: {base} is far from every node. Give it as the file's x and y, or longitude first.")
    return given


class Repair(Model):
    figures = ("on_time", "length")

    def __init__(self, scenario: Scenario, nodes: Nodes) -> None:
        super().__init__(nodes)
        nodes.require_at_most(MOST_NODES, "for a repair tour")
        self.scenario, self.nodes, self.deadlines = scenario, nodes, _deadlines(nodes)
        self.xy = np.vstack([_base(scenario.base, nodes), nodes.xy])  # by stop: the base, then the nodes
        self.stop_of = {name: stop for stop, name in enumerate(nodes.ids, 1)}

    def plan(self, stops: Iterable[int]) -> Plan:
        return {"order": [self.nodes.ids[stop - 1] for stop in stops]}

    def score(self, plan: Plan) -> Plan:
        given = node_ids(part(plan, "order"), "order")
        order, visits = [name for name in given if name in self.stop_of], Counter(given)
        faults = naming("unknown nodes", (name for name in visits if name not in self.stop_of))
        faults += naming("nodes visited more than once", (name for name, times in visits.items() if times > 1))
        faults += naming("nodes never visited", (name for name in self.stop_of if name not in visits))
        stops = np.array([self.stop_of[name] for name in order], int)
        path = self.xy[[0, *stops, 0]]
        covered = np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()
        arrival = covered[:-1] / self.scenario.speed + self.scenario.service_time * np.arange(len(stops))
        slack = self.deadlines[stops - 1] - arrival
        return {
            "on_time": len({name for name, left in zip(order, slack, strict=True) if left > 0}),
            "length": float(covered[-1]),
            "order": order,
            "arrival": arrival.tolist(),
            "slack": [left if left < np.inf else None for left in slack.tolist()],
            "late": [name for name, left in zip(order, slack, strict=True) if left <= 0],
            **self.frame.both_forms("path", path),
            "faults": faults,
        }

    def objectives(self, plan: Plan) -> tuple[float, ...]:
        return -plan["on_time"], plan["length"]

    def remarks(self, plan: Plan) -> list[str]:
        return [f"{line}." for line in naming("Nodes that will die", plan["late"])] or [
            "Every node is reached in time."
        ]

    def from_map(self, devices: list[Record], routes: list[list[Record]]) -> Plan:
        """The route between its two ends at the base or, without one, the nodes in the order listed."""
        return {"order": [point.get("id") for point in (routes[0][1:-1] if routes else devices)]}

    def scene(self, plan: Plan) -> Scene:
        path, late = np.array(plan["path"]), np.isin(plan["order"], plan["late"])

        def points(kind: str, rows: list[int]) -> Points:
            values = {"visit": [row + 1 for row in rows]} | {
                key: [plan[key][row] for row in rows] for key in ("arrival", "slack")
            }
            return Points(kind, [plan["order"][row] for row in rows], path[1:-1][rows], values)

        groups = [points(kind, np.flatnonzero(chosen).tolist()) for kind, chosen in (("sensor", ~late), ("late", late))]
        route = Route("robot", path, ["base", *plan["order"], "base"], self.scenario.speed, self.scenario.service_time)
        return Scene([*groups, Points("base", ["base"], path[:1])], routes=[route])


def exact(model: Repair, settings: Settings) -> list[Plan]:
    s, nodes = model.scenario, len(model.deadlines)
    if nodes > touring.EXACT_LIMIT:
        raise InputError(
            f"method: exact takes up to {touring.EXACT_LIMIT} nodes, and there are {nodes:,}. Use memetic."
        )

    def is_late(covered: Float[np.ndarray, "sets late"], stop: int, served: int) -> np.ndarray:
        return covered / s.speed + s.service_time * served >= model.deadlines[stop - 1]

    return [model.plan(touring.exact_tour(np.linalg.norm(model.xy[:, None] - model.xy[None], axis=-1), is_late))]
