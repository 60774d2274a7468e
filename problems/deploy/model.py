"""Deployments on the host, in float64."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from evojax_wsn.problems.deploy import Scenario
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.interface import Model, Plan
from evojax_wsn.problems.plans import SLACK, Record, naming, numbers, of_kind, part, positions
from evojax_wsn.problems.scene import XY, Points, Scene

Values = Float[np.ndarray, " n"]


class Deployment(Model):
    front = True
    figures = ("lifetime", "coverage")
    reference = (0.0, 0.0)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self.scenario, self.field = scenario, np.array(scenario.field, float)
        self.sink = self.field / 2 if scenario.sink is None else np.array(scenario.sink, float)
        self.columns, self.rows = (round(side / scenario.cell) for side in scenario.field)
        own = self.drain(np.array([scenario.min_range]))[0][0]
        self.longest = math.floor(1 / own)
        if self.longest < 1:
            need = own * scenario.battery
            raise InputError(f"battery: one round at min_range takes {need:.3g} J. Check the units, or raise it.")

    def drain(self, ranges: Values) -> tuple[Values, Values]:
        """The shares of a battery that a round takes for a sensor's own packet, and for each that it relays."""
        s = self.scenario
        sending = s.packet_bits * (ranges**s.path_loss_exponent * s.amplifier_energy + s.electronics_energy)
        return (sending + s.sensing_energy) / s.battery, (sending + s.packet_bits * s.electronics_energy) / s.battery

    def geometry(self, xy: XY) -> tuple[Values, Float[np.ndarray, "n n"]]:
        """Each sensor's distance to the sink, and to each sensor nearer the sink (infinite for the others)."""
        to_sink = np.linalg.norm(xy - self.sink, axis=1)
        apart = np.sqrt(np.subtract.outer(xy[:, 0], xy[:, 0]) ** 2 + np.subtract.outer(xy[:, 1], xy[:, 1]) ** 2)
        return to_sink, np.where(to_sink[None] < to_sink[:, None], apart, np.inf)

    def complete(self, xy: XY, next_hop: Int[np.ndarray, " n"] | None = None) -> Plan:
        """The plan with the least ranges that keep every sensor K-connected and reach the given next hops.

        A sensor whose range reaches the sink sends there. Without `next_hop`, the others use their closest
        advance neighbour.
        """
        s, xy = self.scenario, np.clip(xy, 0, self.field)
        to_sink, ahead = self.geometry(xy)
        kth = np.partition(ahead, s.k - 1, axis=1)[:, s.k - 1] if s.k < len(xy) else np.inf
        ranges, hops = np.minimum(to_sink, kth), ahead.argmin(axis=1)
        if next_hop is not None:
            link = np.where(next_hop < 0, np.inf, ahead[np.arange(len(xy)), next_hop])
            ranges, hops = np.maximum(ranges, np.minimum(link, to_sink)), next_hop
        ranges = np.clip(ranges, s.min_range, s.max_range)
        hops = np.where((to_sink <= ranges) | np.isinf(ahead.min(axis=1)), -1, hops)
        return {"positions": xy.tolist(), "ranges": ranges.tolist(), "next_hop": hops.tolist()}

    def coverage(self, xy: XY) -> float:
        """The share of cell centres that are sensed, from each disc's run of cells in each row."""
        cell, radius = self.scenario.cell, self.scenario.sensing_range
        top = np.clip(np.floor((xy[:, 1:] - radius) / cell), 0, self.rows).astype(int)
        row = top + np.arange(min(int(2 * radius / cell) + 3, self.rows))
        chord = radius**2 - ((row + 0.5) * cell - xy[:, 1:]) ** 2
        half, real = np.sqrt(np.maximum(chord, 0)), (chord >= 0) & (row < self.rows)
        start = np.clip(np.ceil((xy[:, :1] - half) / cell - 0.5), 0, self.columns) + row * self.columns
        stop = np.clip(np.floor((xy[:, :1] + half) / cell - 0.5) + 1, 0, self.columns) + row * self.columns
        start, stop = np.sort(start[real]), np.sort(stop[real])
        overlap = np.maximum(stop[:-1] - start[1:], 0).sum()
        return float(((stop - start).sum() - overlap) / (self.rows * self.columns))

    def _fixed_lifetime(self, ranges: Values, hops: list[int], outward: Int[np.ndarray, " n"]) -> int:
        load = [0] * (len(hops) + 1)
        for sensor in outward[::-1].tolist():
            load[hops[sensor]] += load[sensor] + 1
        own, relayed = self.drain(ranges)
        return math.floor(1 / (own + np.array(load[:-1]) * relayed).max())

    def _adaptive_lifetime(
        self,
        ranges: Values,
        links: Bool[np.ndarray, "n n"],
        direct: Bool[np.ndarray, " n"],
        outward: Int[np.ndarray, " n"],
    ) -> int:
        from evojax_wsn.problems.deploy.evaluation import exact_adaptive_lifetime

        return exact_adaptive_lifetime(self.drain(ranges), links.T, direct, outward, self.scenario.reroute_every)

    def score(self, plan: Plan) -> Plan:
        s, xy = self.scenario, numbers(part(plan, "positions"), "positions", 2)
        ranges, hops = numbers(part(plan, "ranges"), "ranges"), numbers(part(plan, "next_hop"), "next_hop", whole=True)
        if not 0 < len(xy) == len(ranges) == len(hops) <= 5000:
            raise InputError("the plan needs one position, one range and one next hop for each sensor")
        to_sink, ahead = self.geometry(xy)
        links, direct = ahead <= ranges[:, None] * SLACK, to_sink <= ranges * SLACK
        known = (hops >= -1) & (hops < len(xy))
        routed = known & np.where(hops < 0, direct, links[np.arange(len(xy)), np.where(known, hops, 0)])
        rules = {
            "sensors outside the field": ((xy < 0) | (xy > self.field)).any(axis=1),
            "ranges outside min_range to max_range": (ranges * SLACK < s.min_range) | (ranges > s.max_range * SLACK),
            f"sensors that are not {s.k}-connected": ~direct & (links.sum(axis=1) < s.k),
            "sensors whose next hop is out of range or not nearer the sink": ~routed,
        }
        faults = [f"{len(xy)} sensors, where the scenario has {s.sensors}"] * (len(xy) != s.sensors)
        faults += [fault for rule, broken in rules.items() for fault in naming(rule, np.flatnonzero(broken))]
        outward = np.argsort(to_sink, kind="stable")
        if s.routing == "adaptive":
            lifetime = self._adaptive_lifetime(np.maximum(ranges, s.min_range / SLACK), links, direct, outward)
        else:
            lifetime = self._fixed_lifetime(np.abs(ranges) + 1e-300, np.where(known, hops, -1).tolist(), outward)
        design = {"positions": xy.tolist(), "ranges": ranges.tolist(), "next_hop": hops.tolist()}
        return {"coverage": self.coverage(xy), "lifetime": lifetime, **design, "faults": faults}

    def objectives(self, plan: Plan) -> tuple[float, ...]:
        return -plan["lifetime"] / self.longest, -plan["coverage"]

    def from_map(self, devices: list[Record], routes: list[list[Record]]) -> Plan:
        """A next hop is a sensor's id, wherever its row now stands. Bare positions get the least ranges."""
        sensors = of_kind(devices, "sensor")
        if sensors and not any("range" in sensor or "next_hop" in sensor for sensor in sensors):
            xy = numbers(positions(sensors), "x, y", 2)
            return self.complete(xy) | {"positions": xy.tolist()}
        row_of = {int(s["id"]): row for row, s in enumerate(sensors) if str(s.get("id")).isdecimal()}
        hops = [row_of.get(sensor.get("next_hop"), sensor.get("next_hop")) for sensor in sensors]  # type: ignore[arg-type]
        return {
            "positions": positions(sensors),
            "ranges": [sensor.get("range") for sensor in sensors],
            "next_hop": hops,
        }

    def scene(self, plan: Plan) -> Scene:
        xy, values = np.array(plan["positions"]), {"range": plan["ranges"], "next_hop": plan["next_hop"]}
        sensors = Points("sensor", [str(i) for i in range(len(xy))], xy, values, radius=self.scenario.sensing_range)
        links = [(i, hop if 0 <= hop < len(xy) else len(xy)) for i, hop in enumerate(plan["next_hop"])]
        bounds = 0.0, self.scenario.field[0], 0.0, self.scenario.field[1]
        return Scene([sensors, Points("sink", ["sink"], self.sink[None])], links, bounds=bounds)
