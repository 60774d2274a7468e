"""The memetic method: evolve the ring on the device, then spend relays and collectors on the best few rings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evojax_wsn.problems import geometry, rings
from evojax_wsn.problems.interface import GA, Plan, Search
from evojax_wsn.problems.terrain import MemeticSettings, fairness, paper, thrift
from evojax_wsn.problems.terrain.circuit import legs_of
from evojax_wsn.problems.terrain.model import Recovery
from evojax_wsn.problems.terrain.paths import Land


def _one_stop_an_island(land: Land, ring: list[int]) -> list[int]:
    """Segments that reach each other by radio need one visit between them. The dearest detours go first."""
    island = geometry.components(len(ring), geometry.linked_pairs(land.place(land.segments).astype(float), land.reach))
    ring = list(ring)
    while (shared := np.bincount(island[ring])[island[ring]] > 1).any():
        before, after = np.roll(ring, 1), np.roll(ring, -1)
        detour = land.costs[before, ring] + land.costs[ring, after] - land.costs[before, after]
        ring.pop(int(np.where(shared, detour, -np.inf).argmax()))
    return ring


def _plans(model: Recovery, ring: list[int], thorough: bool) -> list[Plan]:
    land, s, plans = model.land, model.scenario, []
    for stops in dict.fromkeys(map(tuple, (ring, _one_stop_an_island(land, ring)))):
        if len(stops) == 1:
            return [model.plan([], [])]
        legs = legs_of(land, [land.segments[stop] for stop in stops])
        circuit = thrift.least_energy(land, legs, s.relays, s.collectors)
        plans.append(model.plan(circuit.relays, fairness.split_routes(land, circuit.routes(), s.collectors)))
        if s.objective == "max_energy" and thorough:
            plans.append(model.plan(*fairness.least_greatest_energy(land, legs, s.relays, s.collectors)))
    return plans


def build(model: Recovery, settings: MemeticSettings) -> Search | list[Plan]:
    """The paper's plan is always among the candidates, so this never does worse."""
    start = paper.rtpp(model.land, settings.seed)
    if len(start) <= 3:  # there is only one ring
        return [*_plans(model, start, True), paper.ring_plan(model, start)]

    def decode(genomes: Sequence[Any]) -> list[Plan]:
        # A ring and its mirror image are one, and without relays the cheapest ring is the best.
        found = [min(ring, ring[:1] + ring[:0:-1]) for ring in (tuple(genome.tolist()) for genome in genomes)]
        best = list(dict.fromkeys(found))[: 4 if model.scenario.relays and len(start) <= 100 else 1]
        plans = [plan for number, ring in enumerate(best) for plan in _plans(model, list(ring), number == 0)]
        return [*plans, paper.ring_plan(model, start)]

    data, unit = rings.ring_data(model.land.costs, start, settings.moves)
    return Search(
        GA("tournament", distinct=True), rings.RingOperators(), data, decode, {"ring_energy": unit}, heavy=True
    )
