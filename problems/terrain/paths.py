"""Paths over the grid. A cell is its index in the flattened grid, and a path an array of cells."""

import math
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from evojax_wsn.problems.inputs import Grid
from evojax_wsn.problems.plans import SLACK

Path = Int[np.ndarray, " steps"]
JOULES_PER_METRE = 30.0


class Land:
    """The grid as a graph, with the cells of segments free."""

    def __init__(self, grid: Grid, segments: list[int], radio_range: float) -> None:
        self.grid, self.segments, self.columns = grid, segments, grid.values.shape[1]
        self.energy = np.nan_to_num(grid.values.ravel() * (JOULES_PER_METRE * grid.cell), nan=np.inf)  # to enter a cell
        self.energy[segments] = 0
        self.reach = radio_range / grid.cell * SLACK  # in cells
        self._trees: dict[int, tuple[Int[np.ndarray, " cells"], Float[np.ndarray, " segments"]]] = {}

    def place(self, cells: Int[np.ndarray, "*n"] | list[int] | int) -> Int[np.ndarray, "*n 2"]:
        """Row and column."""
        return np.stack(np.divmod(np.asarray(cells, int), self.columns), axis=-1)

    def apart(self, a: Int[np.ndarray, "*n"] | int, b: Int[np.ndarray, "*n"] | int) -> Float[np.ndarray, "*n"]:
        return np.linalg.norm(self.place(a) - self.place(b), axis=-1)

    @cached_property
    def graph(self) -> csr_array:
        """A step also costs a trifle, which breaks ties toward the shorter path."""
        passable = np.isfinite(self.energy)
        cells = np.arange(len(passable), dtype=np.int32).reshape(-1, self.columns)
        padded = np.pad(np.where(passable.reshape(cells.shape), cells, -1), 1, constant_values=-1)
        beside = np.stack([padded[:-2, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:], padded[2:, 1:-1]], axis=-1).reshape(
            -1, 4
        )
        steps, paid = (beside >= 0) & passable[:, None], self.energy[passable & (self.energy > 0)]
        weights = self.energy[beside[steps]] + 1e-10 * (np.median(paid) if len(paid) else 1)
        starts = np.append(0, steps.sum(axis=1).cumsum()).astype(np.int32)
        return csr_array((weights, beside[steps], starts), shape=(len(passable),) * 2)

    def _tree(self, source: int) -> tuple[Int[np.ndarray, " cells"], Float[np.ndarray, " segments"]]:
        """For each cell the way back toward `source`, in one byte, and the energy to each segment."""
        if source not in self._trees:
            energy, before = dijkstra(self.graph, indices=source, return_predecessors=True)
            step = before - np.arange(len(before), dtype=np.int32)
            self._trees[source] = (np.sign(step) * (1 + (np.abs(step) > 1))).astype(np.int8), energy[self.segments]
        return self._trees[source]

    @cached_property
    def costs(self) -> Float[np.ndarray, "segments segments"]:
        """The energy of the least-cost path between each two segments."""
        costs = np.array([self._tree(segment)[1] for segment in self.segments])
        return np.minimum(costs, costs.T)

    def cheapest(self, start: int, end: int) -> Path:
        if start not in self._trees and end in self._trees:
            return self.cheapest(end, start)[::-1]
        back, cells, steps = self._tree(start)[0], [end], {1: 1, -1: -1, 2: self.columns, -2: -self.columns}
        while cells[-1] != start:
            cells.append(cells[-1] + steps[back[cells[-1]]])
        return np.array(cells[::-1])

    def straight(self, start: int, end: int) -> Path:
        """Blind to cost: the staircase along the line or, if that is blocked, a path of the fewest steps."""
        down, across = self.place(end) - self.place(start)
        when = np.concatenate(
            [(np.arange(abs(down)) + 0.5) / max(abs(down), 1), (np.arange(abs(across)) + 0.5) / max(abs(across), 1)]
        )
        steps = np.repeat([np.sign(down) * self.columns, np.sign(across)], [abs(down), abs(across)])
        cells = start + np.append(0, steps[np.argsort(when, kind="stable")].cumsum())
        if np.isfinite(self.energy[cells]).all():
            return cells
        toward, walked = breadth_first_order(self.graph, end)[1], [start]
        while walked[-1] != end:
            walked.append(toward[walked[-1]])
        return np.array(walked)

    @cached_property
    def _open(self) -> Int[np.ndarray, " some"]:
        return breadth_first_order(self.graph, self.segments[0], return_predecessors=False)

    def nearest_open(self, place: Float[np.ndarray, "2"]) -> int:
        """The cell nearest a row and a column among those that can be reached from the segments."""
        cell = round(place[0]) * self.columns + round(place[1])
        if (self._open == cell).any():
            return cell
        return int(self._open[np.linalg.norm(self.place(self._open) - place, axis=1).argmin()])

    def hop(self, path: Path, place: int) -> int:
        """The farthest place along a path that a radio at `place` reaches."""
        row, column = divmod(int(path[place]), self.columns)
        window = path[place : place + int(8 * min(self.reach, len(path))) + 2].tolist()
        for ahead, cell in [(len(path) - 1 - place, int(path[-1])), *reversed(list(enumerate(window)))]:
            if math.hypot(cell // self.columns - row, cell % self.columns - column) <= self.reach:
                return place + ahead
        return place

    def chain(self, path: Path, most: int) -> list[int]:
        """The places on a path of up to `most` relays, each as far on as the one before reaches, after place 0.

        If the last of them reaches the path's end, that place closes the list.
        """
        places = [0]
        while places[-1] < (following := self.hop(path, places[-1])) and (
            len(places) <= most or following == len(path) - 1
        ):
            places.append(following)
        return places
