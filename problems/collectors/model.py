"""Collectors' tours on the host, in float64."""

from collections import Counter

import numpy as np
from jaxtyping import Float

from evojax_wsn.problems import geometry
from evojax_wsn.problems.collectors import Scenario
from evojax_wsn.problems.collectors.segments import find_segments
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.inputs import Nodes
from evojax_wsn.problems.interface import Model, Plan
from evojax_wsn.problems.plans import Record, naming, node_ids, part
from evojax_wsn.problems.scene import Points, Route, Scene

MOST_SEGMENTS = 20_000
_EXACT_WORK = 2e7  # additions up to which every start of a tour is tried


class Collection(Model):
    applies_rule = True

    def __init__(self, scenario: Scenario, nodes: Nodes) -> None:
        super().__init__(nodes)
        self.scenario, self.nodes = scenario, nodes
        self.sink = 0 if scenario.sink is None else nodes.row_of("sink", scenario.sink)
        self.labels, self.names, notes = find_segments(scenario, nodes)
        self.notes += notes + [f"The sink is the first node, {nodes.ids[0]}."] * (scenario.sink is None)
        self.members, self.source = geometry.members(self.labels), int(self.labels[self.sink])
        self.row_of = {name: row for row, name in enumerate(nodes.ids)}
        self.rule = {None: nodes.rule, True: "round", False: "exact"}[scenario.round_distances]
        to_visit = len(self.members) - 1
        if scenario.collectors > to_visit:
            mend = f"Use at most {to_visit}." if to_visit else "The network is connected and needs none."
            raise InputError(f"collectors: {scenario.collectors} is more than the {to_visit} segments to visit. {mend}")
        if to_visit >= MOST_SEGMENTS:
            raise InputError(
                f"{nodes.label}: {to_visit + 1:,} segments are past the limit of {MOST_SEGMENTS:,}. Set sensor_range."
            )
        self.balance = "spread" if scenario.balance == "spread" else "longest_tour"
        self.front, self.figures = (
            scenario.collectors > 1,
            tuple(dict.fromkeys(["total_length", self.balance, "longest_tour"])),
        )
        self.reference = (1.0, 1.0) if self.front else None
        # No sensible plan is longer than a separate trip to every segment, so that length is the objectives' unit.
        away = self.lengths(nodes.xy - nodes.xy[self.sink])
        self.scale = (
            2.2 * sum(away[rows].max() for label, rows in enumerate(self.members) if label != self.source) or 1.0
        )

    def lengths(self, offsets: Float[np.ndarray, "*legs 2"]) -> Float[np.ndarray, "*legs"]:
        """Of legs, by the scenario's rule."""
        squares = (offsets**2).sum(axis=-1)
        exact = np.sqrt(squares / 10 if self.rule == "att" else squares)
        return exact if self.rule == "exact" else np.floor(exact + 0.5) if self.rule == "round" else np.ceil(exact)

    def best_nodes(self, tour: list[int]) -> list[int]:
        """The shortest choice of a node in each segment for this order, as a shortest path through the layers.

        Where trying every start would take long, the tour keeps its start and its segments' nearest 300 nodes.
        """
        xy, layers = self.nodes.xy, [self.members[self.labels[row]] for row in tour]
        sizes = np.array([len(layer) for layer in layers], float)
        if sizes.max() == 1:
            return tour
        if sizes[0] * (sizes * np.roll(sizes, 1)).sum() > _EXACT_WORK:
            near = [
                np.argsort(self.lengths(xy[layer] - xy[row]))[:300] for layer, row in zip(layers, tour, strict=True)
            ]
            layers = [np.array(tour[:1]), *(layer[rows] for layer, rows in zip(layers[1:], near[1:], strict=True))]
        cost, trail = np.where(np.eye(len(layers[0]), dtype=bool), 0, np.inf), []
        for here, there in zip(layers, [*layers[1:], layers[0]], strict=True):
            ways = cost[:, :, None] + self.lengths(xy[here][:, None] - xy[there][None])[None]
            cost = ways.min(axis=1)
            trail.append(ways.argmin(axis=1))
        start = choice = int(cost.diagonal().argmin())
        rows = []
        for layer, came in zip(layers[::-1], trail[::-1], strict=True):
            choice = came[start, choice]
            rows.append(int(layer[choice]))
        return rows[::-1]

    def plan(self, tours: list[list[int]]) -> Plan:
        return {"tours": [[self.nodes.ids[row] for row in tour] for tour in tours]}

    def score(self, plan: Plan) -> Plan:
        given = [node_ids(tour, "tours") for tour in part(plan, "tours")]
        tours = [[self.row_of[name] for name in tour if name in self.row_of] for tour in given]
        visits = Counter(int(self.labels[row]) for tour in tours for row in tour[1:])
        wanted, numbered = self.scenario.collectors, list(enumerate(tours, 1))
        faults = [f"{len(tours)} tours for {wanted} collectors"] * (len(tours) != wanted)
        faults += naming("unknown nodes", (name for tour in given for name in tour if name not in self.row_of))
        faults += naming(
            "tours that do not start in the sink's segment",
            (i for i, t in numbered if t and self.labels[t[0]] != self.source),
        )
        faults += naming("tours that visit no segment", (i for i, tour in numbered if len(tour) < 2))
        faults += naming(
            "segments visited too often", (self.names[s] for s, times in visits.items() if times > (s != self.source))
        )
        faults += naming(
            "segments never visited",
            (name for s, name in enumerate(self.names) if s != self.source and s not in visits),
        )
        paths = [self.nodes.xy[tour + tour[:1]] for tour in tours]
        lengths = [float(self.lengths(np.diff(path, axis=0)).sum()) for path in paths]
        return {
            "total_length": sum(lengths),
            "longest_tour": max(lengths, default=0.0),
            "spread": float(np.std(lengths or [0])),
            **self.plan(tours),
            "lengths": lengths,
            **self.frame.both_forms_of_each("paths", paths),
            "faults": faults,
        }

    def objectives(self, plan: Plan) -> tuple[float, ...]:
        return plan["total_length"] / self.scale, plan[self.balance] / self.scale

    def from_map(self, devices: list[Record], routes: list[list[Record]]) -> Plan:
        tours = [[point.get("id") for point in route] for route in routes]
        return {"tours": [tour[:-1] if len(tour) > 1 and tour[0] == tour[-1] else tour for tour in tours]}

    def scene(self, plan: Plan) -> Scene:
        ids, xy = self.nodes.ids, self.nodes.xy
        rows = np.flatnonzero(np.arange(len(ids)) != self.sink)
        segment = [self.names[label] for label in self.labels]
        group = self.labels[rows] if len(self.members) < len(ids) else None
        sensors = Points(
            "sensor", [ids[row] for row in rows], xy[rows], {"segment": [segment[row] for row in rows]}, group
        )
        sink = Points("sink", [ids[self.sink]], xy[[self.sink]], {"segment": [segment[self.sink]]})
        routes = [
            Route(f"collector {number}", np.array(path), tour + tour[:1], self.scenario.speed)
            for number, (tour, path) in enumerate(zip(plan["tours"], plan["paths"], strict=True), 1)
        ]
        return Scene([sensors, sink], routes=routes)
