"""Spending relays and collectors on a given ring for the least total energy, by dynamic programming.

At a stop the route either passes, perhaps at the tip of a spur of relays, or hands over. Where it hands over,
chains of relays shorten the legs on both sides, and a leg between two hand-overs may be closed altogether.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from evojax_wsn.problems.terrain.circuit import Circuit, spur_places
from evojax_wsn.problems.terrain.paths import Land, Path

MOST_WORK = 3e8  # additions; past this, relays are spent several at a time


class Choice(NamedTuple):
    """One way to serve a leg, and the stop that it starts from."""

    relays: int
    routes: int  # that start here
    energy: float
    ahead: list[int]  # places of relays from the leg's start, after place 0
    behind: list[int]  # the same, counted from its end
    closed: bool = False


def _choices(land: Land, legs: list[Path], leg: int, budget: int, grain: int) -> dict[tuple[int, int], list[Choice]]:
    """By whether the leg starts and ends in a hand-over: the best choice for each number of relays."""
    path, last = legs[leg], len(legs[leg]) - 1
    before = np.append(0, land.energy[path].cumsum())  # of the cells before each place
    spur = spur_places(land, legs[leg - 1], path, budget)
    room = last - spur_places(land, path, legs[(leg + 1) % len(legs)], budget)[-1]
    ahead, behind = land.chain(path, budget), land.chain(path[::-1], budget)
    table = {}
    for starts in (0, 1):
        for ends in (0, 1):
            heads = np.array([p for p in ahead if p < (last if ends else room)] or [0] if starts else spur)
            tails = np.array([p for p in behind if p < last] if ends else [0])
            # A spur saves its cells twice, once on the leg before, and its tip is entered once.
            saved = before[heads + 1] if starts else 2 * before[heads + 1] - land.energy[path[heads]]
            energy = before[last - tails][None] - saved[:, None]
            energy[heads[:, None] >= last - tails[None]] = np.inf
            options: list[Choice] = []
            for relays in range(0, min(budget, len(heads) + len(tails) - 2) + 1, grain):
                front = np.arange(max(relays - len(tails) + 1, 0), min(relays, len(heads) - 1) + 1)
                a = int(front[energy[front, relays - front].argmin()])
                if energy[a, relays - a] < (options[-1].energy if options else np.inf):
                    options.append(
                        Choice(
                            relays // grain,
                            starts,
                            energy[a, relays - a],
                            heads[: a + 1].tolist(),
                            tails[: relays - a + 1].tolist(),
                        )
                    )
            if starts and ends and ahead[-1] == last:
                options.append(Choice(-(-(len(ahead) - 2) // grain), 0, 0.0, ahead[:-1], [0], closed=True))
            table[starts, ends] = options
    return table


def _cheapest(
    tables: list[dict[tuple[int, int], list[Choice]]], first: int, shape: tuple[int, int]
) -> tuple[float, list[tuple[int, Choice]]]:
    """Around the ring from stop 0 of the kind `first`. With one row in `shape`, collectors are not counted."""
    energy: Float[np.ndarray, "2 routes relays"] = np.full((2, *shape), np.inf)
    energy[first], trail = 0, []
    counted = shape[0] > 1
    for table in tables:
        options = [
            (*kinds, choice) for kinds, choices in table.items() for choice in choices if choice.relays < shape[1]
        ]
        grown, taken = np.full_like(energy, np.inf), np.zeros(energy.shape, np.int16)
        for number, (starts, ends, choice) in enumerate(options):
            routes = choice.routes * counted
            offer = energy[starts, : shape[0] - routes, : shape[1] - choice.relays] + choice.energy
            better = offer < grown[ends, routes:, choice.relays :]
            np.copyto(grown[ends, routes:, choice.relays :], offer, where=better)
            np.copyto(taken[ends, routes:, choice.relays :], number, where=better)
        energy = grown
        trail.append((options, taken))
    best = energy[first, -1]
    kind, routes, relays, chosen = first, shape[0] - 1, int((best <= best[-1] + 1e-12 * abs(best[-1])).argmax()), []
    for options, taken in reversed(trail if np.isfinite(best[-1]) else []):
        kind, _, choice = options[taken[kind, routes, relays]]
        routes, relays = routes - choice.routes * counted, relays - choice.relays
        chosen.append((kind, choice))
    return float(best[-1]), chosen[::-1]


def least_energy(land: Land, legs: list[Path], relays: int, collectors: int) -> Circuit:
    rows = collectors + 1 if collectors < len(legs) else 1
    relays = min(relays, sum(len(land.chain(path, relays)) for path in legs) * 2)
    work = 8 * rows * relays * sum(min(relays, len(path)) for path in legs)
    grain = max(int(np.ceil((work / MOST_WORK) ** 0.5)), 1)
    tables = [_choices(land, legs, leg, relays, grain) for leg in range(len(legs))]
    chosen = min(
        (_cheapest(tables, first, (rows, relays // grain + 1)) for first in (0, 1)), key=lambda found: found[0]
    )[1]
    circuit = Circuit(legs, [bool(kind) for kind, _ in chosen])
    for leg, (kind, choice) in enumerate(chosen):
        path, last = legs[leg], len(legs[leg]) - 1
        circuit.relays += [*path[choice.ahead[1:] * kind], *path[[last - place for place in choice.behind[1:]]]]
        circuit.spans[leg] = None if choice.closed else (choice.ahead[-1] * kind, last - choice.behind[-1])
    for stop, (kind, choice) in enumerate(chosen):
        if not kind:
            circuit.add_spur(stop, choice.ahead)
    return circuit
