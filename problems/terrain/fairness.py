"""Sharing a ring so that the busiest collector spends little."""

from bisect import bisect_right
from functools import cache
from itertools import pairwise

import numpy as np

from evojax_wsn.problems.terrain.paths import Land, Path

_HALVINGS = 24
MOST_STEPS = 1_500_000  # of the dynamic programme in all, which bounds the starts that are tried
Step = tuple[int, "Step | None", str]  # a place on the ring, the step before it, and how it was reached


def split_routes(land: Land, routes: list[Path], collectors: int) -> list[Path]:
    """Hand spare collectors parts of the routes, cut at segments so that the total stays the same."""
    segments = np.array(land.segments)

    def pieces(route: Path, cap: float) -> list[Path]:
        spent, stops = (
            land.energy[route].cumsum(),
            [*(np.flatnonzero(np.isin(route[1:-1], segments)) + 1).tolist(), len(route) - 1],
        )
        cuts = [0]
        for stop, following in pairwise(stops):
            if spent[following - 1] - spent[cuts[-1]] > cap:
                cuts.append(stop)
        return [route[a : b + 1] for a, b in zip(cuts, [*cuts[1:], len(route) - 1], strict=True)]

    low, high = 0.0, sum(land.energy[route].sum() for route in routes)
    for _ in range(_HALVINGS * (len(routes) < collectors)):
        cap = (low + high) / 2
        low, high = (low, cap) if sum(len(pieces(route, cap)) for route in routes) <= collectors else (cap, high)
    return [piece for route in routes for piece in pieces(route, high)] if len(routes) < collectors else routes


def _from_first_stop(
    land: Land, legs: list[Path], relays: int, collectors: int, high: float
) -> tuple[float, list[int], list[Path]] | None:
    """The least cap below `high` under which the ring can be covered, with its relays and routes."""
    cells = np.concatenate([legs[0][:1], *(leg[1:] for leg in legs)])
    stops, spent = (
        np.append(0, np.cumsum([len(leg) - 1 for leg in legs])).tolist(),
        land.energy[cells].cumsum().tolist(),
    )
    end = len(cells) - 1

    @cache
    def hop(place: int) -> int:
        """As far as a radio reaches, but not past the next stop."""
        return place + land.hop(cells[place : stops[min(bisect_right(stops, place), len(legs))] + 1], 0)

    def settled(step: Step) -> Step:
        while step[0] < end and hop(step[0]) == stops[bisect_right(stops, step[0])]:
            step = hop(step[0]), step, "radio"
        return step

    def cover(cap: float) -> Step | None:
        """With so many collectors and relays, the farthest place is always the best to go on from."""
        row: list[Step] = []
        for used in range(collectors + 1):
            above, row = row, []
            for budget in range(relays + 1):
                ways: list[Step] = [] if used or budget else [(0, None, "start")]
                if budget:
                    ways.append((hop(row[-1][0]), row[-1], "relay"))
                for spare in range(min(budget, 1) + 1) if used else ():
                    start = above[budget - spare]
                    far = min(bisect_right(spent, spent[start[0]] + cap), end)
                    far = far if spare else stops[bisect_right(stops, far) - 1]
                    ways.append((far, start, "route and relay" if spare else "route") if far > start[0] else start)
                row.append(settled(max(ways[::-1], key=lambda way: way[0])))
                if row[-1][0] == end:
                    return row[-1]
        return None

    low, step = 0.0, cover(high)
    if step is None:
        return None
    for _ in range(_HALVINGS):
        cap = (low + high) / 2
        found = cover(cap)
        low, high, step = (cap, high, step) if found is None else (low, cap, found)
    placed, routes = [], []
    while step[1] is not None:
        placed += [int(cells[step[0]])] * ("relay" in step[2])
        routes += [cells[step[1][0] : step[0] + 1]] * ("route" in step[2])
        step = step[1]
    return high, placed[::-1], routes[::-1]


def least_greatest_energy(land: Land, legs: list[Path], relays: int, collectors: int) -> tuple[list[int], list[Path]]:
    """Routes may also hand over at a relay in the middle of a leg. Several first stops are tried."""
    cells = sum(map(len, legs))
    collectors = min(collectors, len(legs) + relays, cells, 1000)
    relays = min(relays, cells, MOST_STEPS // (_HALVINGS * collectors))
    starts = max(min(len(legs), MOST_STEPS // (_HALVINGS * (collectors + 1) * (relays + 1))), 1)
    best = sum(land.energy[leg].sum() for leg in legs) * 1.001, list[int](), list[Path]()
    for start in np.linspace(0, len(legs), starts, endpoint=False).astype(int).tolist():
        best = _from_first_stop(land, legs[start:] + legs[:start], relays, collectors, best[0]) or best
    return best[1:]
