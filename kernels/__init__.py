"""Pure array functions, all usable under `jax.jit` and `jax.vmap`.

The names exported here are public. The modules beside this one serve the engine and may change.
"""

from evojax_wsn.kernels.crowding import crowding_distance
from evojax_wsn.kernels.indicators import c_metric, feasible_share, hypervolume, igd, non_dominated_count, spread
from evojax_wsn.kernels.ranking import non_dominated_rank

__all__ = [
    "c_metric",
    "crowding_distance",
    "feasible_share",
    "hypervolume",
    "igd",
    "non_dominated_count",
    "non_dominated_rank",
    "spread",
]
