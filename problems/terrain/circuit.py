"""A ring of legs, and how relays and collectors share it."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from evojax_wsn.problems.terrain.paths import Land, Path


def legs_of(land: Land, stops: list[int]) -> list[Path]:
    """Least-cost paths from each stop to the next, and back to the first."""
    return [land.cheapest(a, b) for a, b in pairwise([*stops, stops[0]])]


def common_cells(arriving: Path, leaving: Path) -> int:
    """How many cells two legs share on the way out from the stop between them, up to half of either."""
    room = (min(len(arriving), len(leaving)) - 2) // 2
    differ = np.flatnonzero(arriving[::-1][1 : room + 1] != leaving[1 : room + 1])
    return int(differ[0]) if len(differ) else max(room, 0)


def spur_places(land: Land, arriving: Path, leaving: Path, most: int) -> list[int]:
    """Where on `leaving` relays would stand that spare a collector the shared way in and out again, after place 0."""
    return land.chain(leaving[: common_cells(arriving, leaving) + 1], most)[: most + 1]


@dataclass
class Circuit:
    """Leg i runs from stop i to the next. At a stop one route hands over to another, or passes on."""

    legs: list[Path]
    hand_over: list[bool]
    relays: list[int] = field(default_factory=list)
    spans: dict[int, tuple[int, int] | None] = field(default_factory=dict)  # what is travelled of a leg, if not all

    def span(self, leg: int) -> tuple[int, int] | None:
        return self.spans.get(leg, (0, len(self.legs[leg]) - 1))

    def add_spur(self, stop: int, places: list[int]) -> None:
        before = (stop - 1) % len(self.legs)
        arriving, leaving = self.span(before), self.span(stop)
        assert arriving and leaving
        self.relays += self.legs[stop][places[1:]].tolist()
        self.spans[before], self.spans[stop] = (arriving[0], arriving[1] - places[-1]), (places[-1], leaving[1])

    def routes(self) -> list[Path]:
        first = self.hand_over.index(True) if any(self.hand_over) else 0
        routes: list[list[Path]] = []
        for leg in np.roll(np.arange(len(self.legs)), -first).tolist():
            if (span := self.span(leg)) is not None:
                cells = self.legs[leg][span[0] : span[1] + 1]
                if self.hand_over[leg] or not routes:
                    routes.append([cells])
                else:
                    routes[-1].append(cells[1:])
        return [np.concatenate(parts) for parts in routes]


def share_as_in_the_paper(land: Land, legs: list[Path], relays: int, collectors: int) -> tuple[list[int], list[Path]]:
    """ORND for one collector; RND and PA for several. Returns the relays and the routes."""
    stops = len(legs)
    circuit = Circuit(legs, [1 < collectors > stop for stop in range(stops)])
    if collectors == 1:
        for stop in range(stops):
            circuit.add_spur(stop, spur_places(land, legs[stop - 1], legs[stop], relays - len(circuit.relays)))
        return circuit.relays, circuit.routes()
    shares = [relays // stops + (stop < relays % stops) for stop in range(stops)]
    for leg, path in enumerate(legs):
        following, last = (leg + 1) % stops, len(path) - 1
        ahead = land.chain(path, shares[leg] // 2)
        behind = land.chain(path[ahead[-1] :][::-1], -(-shares[following] // 2))
        circuit.relays += [
            *path[[p for p in ahead[1:] if p < last]],
            *path[[last - p for p in behind[1:] if last - p > ahead[-1]]],
        ]
        # The last collector passes through its stops, so the relays there save it nothing.
        start, end = ahead[-1] * circuit.hand_over[leg], last - behind[-1] * circuit.hand_over[following]
        alone = circuit.hand_over[leg] and circuit.hand_over[following]
        circuit.spans[leg] = None if alone and start >= end else (start, end)
    return circuit.relays, circuit.routes()
