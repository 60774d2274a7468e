"""The collectors' objectives for pymoo, vectorised in NumPy. Its genome is only the order: it chooses no nodes."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from pymoo.core.problem import Problem


class Collectors(Problem):
    def __init__(self, xy: Float[np.ndarray, "segments 2"], tours: int) -> None:
        points = np.vstack([xy[:1].repeat(tours, axis=0), xy[1:]])
        super().__init__(n_var=len(points) - 1, n_obj=2, n_ieq_constr=1, xl=0, xu=len(points) - 2, vtype=int)
        self.tours, self.distances = tours, np.linalg.norm(points[:, None] - points[None], axis=-1)

    def _evaluate(self, x: Int[np.ndarray, "n stops"], out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        stops = np.pad(x + 1, ((0, 0), (1, 1)))
        depot, covered = stops < self.tours, self.distances[stops[:, :-1], stops[:, 1:]].cumsum(axis=1)
        lengths = np.diff(covered[depot[:, 1:]].reshape(len(x), -1), axis=1, prepend=0)
        out["F"] = np.column_stack([covered[:, -1], lengths.max(axis=1)])
        out["G"] = (depot[:, 1:] & depot[:, :-1]).sum(axis=1)
