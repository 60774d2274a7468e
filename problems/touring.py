"""What the problems with tours share on the host: starting tours, neighbour lists and the exact solver."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from evojax_wsn.problems.scene import XY

NEIGHBOURS = 12
EXACT_LIMIT = 20  # stops beside the first; time and memory double with each


def neighbour_lists(xy: XY) -> Int[np.ndarray, "n near"]:
    """Each point's nearest others, nearest first."""
    if len(xy) > 1000:
        from scipy.spatial import KDTree

        return KDTree(xy).query(xy, NEIGHBOURS + 1)[1][:, 1:]
    return nearest_by_cost(np.linalg.norm(xy[:, None] - xy[None], axis=-1))


def nearest_by_cost(costs: Float[np.ndarray, "n n"]) -> Int[np.ndarray, "n near"]:
    others = np.where(np.eye(len(costs), dtype=bool), np.inf, costs)
    return np.argsort(others, axis=1, kind="stable")[:, : max(min(NEIGHBOURS, len(costs) - 1), 1)]


def nearest_neighbour_tour(costs_from: Callable[[int], Float[np.ndarray, " n"]], n: int) -> Int[np.ndarray, " n"]:
    """From stop 0, always to the nearest stop not yet visited."""
    tour, barred = [0], np.zeros(n)
    for _ in range(n - 1):
        barred[tour[-1]] = np.inf
        tour.append(int((costs_from(tour[-1]) + barred).argmin()))
    return np.array(tour)


def nearest_neighbour_order(xy: XY) -> Int[np.ndarray, " n"]:
    x, y = np.ascontiguousarray(xy.T)
    return nearest_neighbour_tour(lambda i: (x - x[i]) ** 2 + (y - y[i]) ** 2, len(xy))


Lateness = Callable[[Float[np.ndarray, "sets late"], int, int], np.ndarray]


def exact_tour(costs: Float[np.ndarray, "n n"], is_late: Lateness | None = None) -> list[int]:
    """Held and Karp's dynamic programme: the stops after 0 in the order with the fewest late, then the least cost.

    `is_late(cost so far, stop, stops served before)` says which arrivals are late. A state is the set visited,
    the last stop and the number late; of the paths to one state the cheapest is never worse later on.
    """
    n = len(costs) - 1
    if n == 0:
        return []
    every = np.arange(2**n)
    sizes, row_of = np.bitwise_count(every), np.zeros(2**n, np.int32)
    best, steps = np.zeros((1, 1, 1)), []  # by last stop, set and number late
    for served in range(n):
        sets = every[sizes == served + 1]
        row_of[sets] = np.arange(len(sets))
        grown = np.full((n, len(sets), best.shape[2] + 1), np.inf)
        came = np.zeros(grown.shape, np.int8)  # the stop before, plus 64 if this arrival is late
        for stop in range(n):
            rows = np.flatnonzero(sets >> stop & 1)
            ways = best.take(row_of[sets[rows] ^ (1 << stop)], axis=1)
            ways += (costs[1:, stop + 1] if served else costs[:1, stop + 1])[:, None, None]
            cost = ways.min(axis=0)  # and its stop by a product, as argmin along a first axis is slow
            before = ((ways == cost) * np.arange(len(ways), dtype=np.int8)[:, None, None]).max(axis=0)
            late = is_late(cost, stop + 1, served) if is_late else np.zeros(cost.shape, bool)
            timely = np.pad(np.where(late, np.inf, cost), ((0, 0), (0, 1)), constant_values=np.inf)
            tardy = np.pad(np.where(late, cost, np.inf), ((0, 0), (1, 0)), constant_values=np.inf)
            grown[stop, rows] = np.minimum(timely, tardy)
            came[stop, rows] = np.where(
                tardy < timely, np.pad(before + 64, ((0, 0), (1, 0))), np.pad(before, ((0, 0), (0, 1)))
            )
        best = grown if np.isfinite(grown[:, :, -1]).any() else grown[:, :, :-1]
        steps.append(came)
    closed = best[:, 0] + costs[1:, :1]
    lates = int(np.isfinite(closed).any(axis=0).argmax())
    stop, left, tour = int(closed[:, lates].argmin()), 2**n - 1, []
    for came in reversed(steps):
        tour.append(stop + 1)
        was_late, before_stop = divmod(int(came[stop, row_of[left], lates]), 64)
        stop, left, lates = before_stop, left ^ (1 << stop), lates - was_late
    return tour[::-1]
