"""The generic algorithms. Each module is a pair of pure functions: `ask` breeds, and `tell` chooses survivors.

A run starts from an empty population, for which `ask` creates individuals. So one compiled generation serves for
the first and all later ones, and `tell` also admits migrants.
"""

from types import ModuleType

from evojax_wsn.algorithms import ga, moead, nsga2
from evojax_wsn.problems.interface import GA, MOEAD, NSGA2

ALGORITHMS: dict[type, ModuleType] = {GA: ga, NSGA2: nsga2, MOEAD: moead}
