"""Tour length at equal time beside PyVRP and OR-Tools, on uniform points with rounded distances."""

import numpy as np
from jaxtyping import Int

import evojax_wsn
from bench.common import publish

Matrix = Int[np.ndarray, "n n"]


def with_pyvrp(xy: np.ndarray, distances: Matrix, seconds: float) -> int:
    import pyvrp
    from pyvrp.stop import MaxRuntime

    places = [pyvrp.Location(x, y) for x, y in xy.tolist()]
    clients = [pyvrp.Client(place) for place in range(1, len(xy))]
    data = pyvrp.ProblemData(places, clients, [pyvrp.Depot(0)], [pyvrp.VehicleType(1)], [distances], [0 * distances])
    return pyvrp.solve(data, MaxRuntime(seconds), seed=0, collect_stats=False).best.distance()


def with_ortools(xy: np.ndarray, distances: Matrix, seconds: float) -> int:
    """Guided local search from Christofides's tour, with the matrix held on the C++ side."""
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    manager = pywrapcp.RoutingIndexManager(len(xy), 1, 0)
    routing, settings = pywrapcp.RoutingModel(manager), pywrapcp.DefaultRoutingSearchParameters()
    routing.SetArcCostEvaluatorOfAllVehicles(routing.RegisterTransitMatrix(distances.tolist()))
    settings.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.CHRISTOFIDES
    settings.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.time_limit.FromMilliseconds(int(1000 * seconds))
    return routing.SolveWithParameters(settings).ObjectiveValue()


def main() -> None:
    rows = []
    for nodes, seconds in ((100, 2.0), (1000, 10.0)):
        xy = np.random.default_rng(nodes).integers(0, 100_000, (nodes, 2))
        distances = np.floor(np.linalg.norm(xy[:, None] - xy[None], axis=-1) + 0.5).astype(int)
        keys = {"nodes": xy, "round_distances": True, "time_limit": seconds}
        ours = [
            evojax_wsn.solve("collectors", devices=devices, **keys).solutions[0]["total_length"]
            for devices in (1, None)
        ]
        lengths = [*ours, with_pyvrp(xy, distances, seconds), with_ortools(xy, distances, seconds)]
        rows.append([nodes, seconds, *(f"{length:,.0f} ({length / min(lengths) - 1:+.1%})" for length in lengths)])
    publish("tours", ["nodes", "seconds", "ours, one core", "ours, all cores", "PyVRP", "OR-Tools"], rows)


if __name__ == "__main__":
    main()
