"""The deployment objective for pymoo, compiled by Numba."""

from typing import Any

import numba
import numpy as np
from jaxtyping import Float
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem


@numba.njit(fastmath=True, cache=False)
def _one(genes: Float[np.ndarray, " genes"], side: float, k: int, out: Float[np.ndarray, "3"]) -> None:
    n, cells = len(genes) // 2, round(side / 16)
    to_sink = (genes[:n] - side / 2) ** 2 + (genes[n:] - side / 2) ** 2
    outward = np.argsort(to_sink)
    x, y, to_sink = genes[:n][outward], genes[n:][outward], to_sink[outward]
    load, nearest, worst, cut = np.zeros(n), np.empty(k), 0.0, 0
    for i in range(n - 1, -1, -1):
        nearest[:], hop = 1e30, -1
        for j in range(i):
            apart = (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2
            if apart < nearest[k - 1]:
                place = k - 1
                while place > 0 and nearest[place - 1] > apart:
                    nearest[place], place = nearest[place - 1], place - 1
                nearest[place] = apart
                hop = j if place == 0 else hop
        needed = min(to_sink[i], nearest[k - 1])
        reach, cut = min(max(needed, 1e4), 4e4), cut + (needed > 4e4)
        if to_sink[i] > max(reach, needed):
            load[hop] += load[i] + 1
        worst = max(worst, 2000 * ((load[i] + 1) * (reach * 1e-10 + 5e-8) + load[i] * 5e-8) + 1e-4)
    grid = np.zeros((cells, cells), np.uint8)
    for i in range(n):
        for row in range(max(int(np.ceil((y[i] - 100) / 16 - 0.5)), 0), min(int((y[i] + 100) / 16 + 0.5), cells)):
            half = np.sqrt(max(1e4 - ((row + 0.5) * 16 - y[i]) ** 2, 0.0))
            grid[row, max(int(np.ceil((x[i] - half) / 16 - 0.5)), 0) : int((x[i] + half) / 16 + 0.5)] = 1
    out[0], out[1], out[2] = -np.floor(5 / worst) / 2272, -grid.sum() / cells**2, cut / n


@numba.njit(parallel=True)
def objective(population: Float[np.ndarray, "n genes"], side: float, k: int) -> Float[np.ndarray, "n 3"]:
    out = np.empty((len(population), 3))
    for row in numba.prange(len(population)):
        _one(population[row], side, k, out[row])
    return out


class Deploy(Problem):
    """All x, then all y, in a square field with the examples' radio."""

    def __init__(self, side: float, sensors: int, k: int) -> None:
        super().__init__(n_var=2 * sensors, n_obj=2, n_ieq_constr=1, xl=0.0, xu=side)
        self.side, self.k = side, k
        objective(np.random.default_rng(0).random((2, 2 * sensors)), side, k)

    def _evaluate(self, x: Float[np.ndarray, "n genes"], out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        values = objective(np.ascontiguousarray(x), self.side, self.k)
        out["F"], out["G"] = values[:, :2], values[:, 2:]


class RandomMutation(Mutation):
    """The paper's generic mutation: each sensor goes anywhere with probability 0.5."""

    def _do(self, problem: Deploy, x: Float[np.ndarray, "n genes"], *args: Any, **kwargs: Any) -> np.ndarray:
        random = kwargs["random_state"]
        moved = np.tile(random.random((len(x), x.shape[1] // 2)) < 0.5, 2)
        return np.where(moved, random.random(x.shape) * problem.side, x)
