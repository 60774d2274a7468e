"""Konstantinidis and Yang's Tables 2 to 9, one seed each as there."""

from typing import Any

import numpy as np
from jaxtyping import Float

import evojax_wsn
from bench.common import publish
from evojax_wsn import Result, kernels

GENERIC = {"selection": "tournament", "crossover": "two_point", "mutation": "random", "initialisation": "random"}
VARIANTS: dict[str, dict[str, Any]] = {
    "RH": GENERIC,
    "SoFs": GENERIC | {"constraints": "feasible_first"},
    "PenF": GENERIC | {"constraints": "penalty"},
    "RH+": {"initialisation": "random"},
    "RH++": {},
}
SENSORS = {1: 25, 2: 50, 3: 63}


def _front(result: Result) -> Float[np.ndarray, "n 2"]:
    """Padded with empty places, so that the indicators compile once."""
    points = [(-plan["lifetime"] / 2272, -plan["coverage"]) for plan in result.solutions if plan["feasible"]]
    return np.vstack([np.reshape(points, (-1, 2)), np.full((200 - len(points), 2), np.nan)])


def feasibility() -> None:
    """Table 2: 30,000 random designs, which is generation 0 of a population that large."""
    rows = []
    for instance, sensors in SENSORS.items():
        for k in (1, 2, 5):
            start = evojax_wsn.solve(
                f"deploy-nin{instance}", method="nsga2", k=k, population=30_000, generations=0
            ).history
            rows.append([f"NIn{instance}", k, 100 * start["feasible_share"][0], sensors * start["mean_violation"][0]])
    publish("deploy-random", ["instance", "k", "feasible, %", "sensors not connected"], rows)


def ablations() -> None:
    """Tables 3 to 8: the share of children that are feasible before repair, and the front's hypervolume."""
    rows = []
    for instance, k in ((1, 1), (2, 2), (3, 1)):
        results = [evojax_wsn.solve(f"deploy-nin{instance}", method="paper", k=k, **keys) for keys in VARIANTS.values()]
        cells = [f"{100 * each.history['feasible_share'].mean():.1f}%, {each.hypervolume:.3f}" for each in results]
        rows.append([f"NIn{instance}", k, *cells])
    publish("deploy-ablations", ["instance", "k", *VARIANTS], rows)


def comparison() -> None:
    """Table 9, at k = 1, with memetic beside it at its default settings."""
    rows = []
    for instance in range(1, 7):
        results = [evojax_wsn.solve(f"deploy-nin{instance}", method=method) for method in ("nsga2", "paper", "memetic")]
        n, m, ours = fronts = [_front(result) for result in results]
        triples = [
            [f"{result.hypervolume:.3f}" for result in results],
            [str(kernels.non_dominated_count(front)) for front in fronts],
            [f"{kernels.spread(front):.2f}" for front in fronts],
            [f"{kernels.c_metric(a, b):.2f}" for a, b in ((n, m), (m, n), (m, ours))],
            [f"{result.seconds['search']:.1f}" for result in results],
        ]
        rows.append([f"NIn{instance}", *map(" / ".join, triples)])
    publish(
        "deploy-methods", ["instance", "hypervolume", "NDS", "Δ", "C(N,M) / C(M,N) / C(M,memetic)", "search, s"], rows
    )


def main() -> None:
    feasibility()
    ablations()
    comparison()
