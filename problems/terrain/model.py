"""Terrain plans on the host, in float64."""

import math
from itertools import chain, pairwise

import networkx as nx
import numpy as np
from jaxtyping import Int
from scipy.ndimage import label

from evojax_wsn.problems import geometry
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.inputs import Grid, Nodes
from evojax_wsn.problems.interface import Model, Plan
from evojax_wsn.problems.networks import cut_vertices
from evojax_wsn.problems.plans import Record, naming, numbers, of_kind, part, positions
from evojax_wsn.problems.scene import Ground, Points, Route, Scene
from evojax_wsn.problems.terrain import MOST_SEGMENTS, Scenario, ground
from evojax_wsn.problems.terrain.paths import Land, Path

MOST_WAYS = 1_000_000_000  # segments × cells: one byte each is kept for the least-cost paths


def _segment_cells(nodes: Nodes, grid: Grid) -> list[int]:
    (rows, columns), (left, right, bottom, top) = grid.values.shape, grid.extent
    regions, cells = label(np.isfinite(grid.values))[0].ravel(), []

    def fault(row: int, problem: str) -> InputError:
        return InputError(
            f"{nodes.where(row)}: segment {nodes.ids[row]!r} at {nodes.xy[row, 0]:.9g}, {nodes.xy[row, 1]:.9g} "
            f"{problem}"
        )

    for row, (x, y) in enumerate(nodes.xy):
        if not (left <= x <= right and bottom <= y <= top):
            raise fault(
                row,
                f"is off the grid, which spans x {left:.9g} to {right:.9g} and y {bottom:.9g} to {top:.9g}. Check "
                "`crs`.",
            )
        cells.append(
            max(rows - 1 - int((y - bottom) // grid.cell), 0) * columns + min(int((x - left) // grid.cell), columns - 1)
        )
        if not regions[cells[-1]]:
            raise fault(row, f"is on an impassable cell of {grid.label}. Move it, or give the cell a value.")
    for stray in np.flatnonzero(regions[cells] != np.bincount(regions[cells]).argmax())[:1]:
        raise fault(stray, "is walled off from the others by impassable cells. Open a way, or remove it.")
    return cells


class Recovery(Model):
    def __init__(
        self,
        scenario: Scenario,
        nodes: Nodes | None = None,
        cost: Grid | None = None,
        land_cover: Grid | None = None,
        elevation: Grid | None = None,
    ) -> None:
        self.grid = grid = ground.cost_grid(scenario, cost, land_cover, elevation)
        nodes = ground.on_grid(
            nodes or ground.random_nodes(scenario.segments or 1, scenario.terrain_seed or 0, grid), grid
        )
        super().__init__(nodes)
        nodes.require_at_most(min(MOST_SEGMENTS, MOST_WAYS // grid.values.size), "segments on a grid of this size")
        self.scenario, self.nodes, self.cells = scenario, nodes, _segment_cells(nodes, grid)
        self.land = Land(grid, list(dict.fromkeys(self.cells)), scenario.radio_range or grid.cell * 2**0.5)
        self.figures = (*dict.fromkeys([scenario.objective, "energy", "max_energy"]), "relays_used", "recovery_time")

    def plan(self, relays: list[int], routes: list[Path]) -> Plan:
        placed = [cell for cell in dict.fromkeys(map(int, relays)) if cell not in self.land.segments]
        moving = [self.land.place(route).tolist() for route in routes if len(route) > 1]
        return {"relays": self.land.place(placed).tolist(), "routes": moving}

    def _cells(self, places: object, name: str) -> Int[np.ndarray, " n"]:
        if not isinstance(places, list):
            raise InputError(f"the plan's {name!r} must hold lists of [row, column] cells")
        cells = numbers(places, name, 2, whole=True)
        for outside in cells[((cells < 0) | (cells >= self.grid.values.shape)).any(axis=1)][:1]:
            raise InputError(f"the plan's {name!r} holds the cell {outside.tolist()}, which is off the grid")
        return cells[:, 0] * self.land.columns + cells[:, 1]

    def _radio_links(self, static: list[int]) -> geometry.Pairs:
        return geometry.linked_pairs(self.land.place(static).astype(float), self.land.reach)

    def _network(self, relays: list[int], routes: list[Path]) -> tuple[list[str], list[int]]:
        """The faults in how things are joined, and the relays that are single points of failure."""
        static = self.cells + relays
        links = self._radio_links(static)
        island = dict(zip(static, geometry.components(len(static), links).tolist(), strict=True))
        legs, devices = nx.MultiGraph(), nx.Graph(links.tolist())
        legs.add_nodes_from(island.values())
        for number, route in enumerate(routes):
            legs.add_edges_from((a, b) for a, b in pairwise(island[c] for c in route.tolist() if c in island) if a != b)
            devices.add_edges_from((-1 - number, device) for device in np.flatnonzero(np.isin(static, route)).tolist())
        names = [*self.nodes.ids, *(f"relay {i}" for i in range(len(relays)))]
        name_of, reached = (
            dict(zip(map(island.get, static[::-1]), names[::-1], strict=True)),
            nx.node_connected_component(legs, 0),
        )
        faults = naming(
            "routes that do not start and end on a segment or a relay",
            (i for i, r in enumerate(routes, 1) if not (len(r) and r[0] in island and r[-1] in island)),
        )
        faults += naming(
            f"cut off from {names[0]}",
            (name for name, cell in zip(names, static, strict=True) if island[cell] not in reached),
        )
        faults += naming("legs that are bridges", (f"{name_of[a]} to {name_of[b]}" for a, b in nx.bridges(legs)))
        weak = cut_vertices(devices, range(len(self.cells)))
        return faults, [relay for relay in range(len(relays)) if len(self.cells) + relay in weak]

    def score(self, plan: Plan) -> Plan:
        s, land, relays = self.scenario, self.land, self._cells(part(plan, "relays"), "relays")
        routes = [self._cells(route, "routes") for route in part(plan, "routes")]
        faults, weak = self._network(relays.tolist(), routes)
        faults += [f"{len(relays)} relays, where the budget is {s.relays}"] * (len(relays) > s.relays)
        faults += [f"{len(routes)} routes for {s.collectors} collectors"] * (len(routes) > s.collectors)
        faults += naming(
            "routes that do not step north, east, south or west",
            (i for i, r in enumerate(routes, 1) if (land.apart(r[1:], r[:-1]) != 1).any()),
        )
        used = np.unique(np.concatenate([relays, *routes]))
        faults += naming("impassable cells that are used", land.place(used[np.isinf(land.energy[used])]).tolist())
        paid = [land.energy[route[1:] if route[0] == route[-1] else route[1:-1]] for route in routes if len(route)]
        paid = [cells[np.isfinite(cells)] for cells in paid]
        energies = [math.fsum(cells) for cells in paid]  # exact sums, so that the order of cells decides nothing
        return {
            "energy": math.fsum(chain(*paid)),
            "max_energy": max(energies, default=0.0),
            "recovery_time": max((len(route) - 1 for route in routes), default=0) * self.grid.cell / s.speed,
            "relays_used": len(relays),
            "energies": energies,
            "relays": land.place(relays).tolist(),
            "routes": [land.place(route).tolist() for route in routes],
            **self.frame.both_forms("relay_positions", self.grid.centres(relays)),
            **self.frame.both_forms_of_each("route_positions", [self.grid.centres(route) for route in routes]),
            "single_points_of_failure": weak,
            "faults": faults,
        }

    def objectives(self, plan: Plan) -> tuple[float, ...]:
        return tuple(plan[name] for name in self.figures[:3])

    def remarks(self, plan: Plan) -> list[str]:
        weak = len(plan["single_points_of_failure"])
        return [
            f"{len(plan['routes'])} collectors move. {weak} of the {plan['relays_used']} relays are single points "
            "of failure."
        ]

    def from_map(self, devices: list[Record], routes: list[list[Record]]) -> Plan:
        def cells(records: list[Record]) -> list[list[float]]:
            x, y = numbers(positions(records), "x, y", 2).T
            return (np.column_stack([self.grid.extent[3] - y, x - self.grid.left]) // self.grid.cell).tolist()

        return {"relays": cells(of_kind(devices, "relay")), "routes": [cells(route) for route in routes]}

    def scene(self, plan: Plan) -> Scene:
        relays, weak = self._cells(plan["relays"], "relays").tolist(), set(plan["single_points_of_failure"])
        names = [f"relay {i}" for i in range(len(relays))]
        name_at = dict(zip(relays + self.cells, names + self.nodes.ids, strict=True))
        routes = []
        for number, route in enumerate(plan["routes"], 1):
            cells = self._cells(route, "routes")
            routes.append(
                Route(
                    f"collector {number}",
                    self.grid.centres(cells),
                    [name_at.get(c, "") for c in cells.tolist()],
                    self.scenario.speed,
                )
            )
        values = {"single_point_of_failure": [relay in weak for relay in range(len(relays))]}
        points = [
            Points("sensor", self.nodes.ids, self.nodes.xy),
            Points("relay", names, self.grid.centres(np.array(relays, int)), values),
        ]
        links = [(a, b) for a, b in self._radio_links(self.cells + relays).tolist()]
        return Scene(points, links, routes, Ground(self.grid.values, self.grid.extent, "cost of a cell"))
