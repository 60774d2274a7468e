"""The generic algorithms. Each module is a pair of pure functions, `init` and `step`, and `admit` for migrants."""

from types import ModuleType

from evojax_wsn.algorithms import ga, moead, nsga2
from evojax_wsn.problems.interface import GA, MOEAD, NSGA2

ALGORITHMS: dict[type, ModuleType] = {GA: ga, NSGA2: nsga2, MOEAD: moead}
