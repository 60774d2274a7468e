"""NSGA-II in the peers, with the same operators and rates as ours wherever they can be set."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

SHAPES = {"zdt1": (30, 2), "dtlz2": (12, 3)}  # variables and objectives


class Stepper(NamedTuple):
    step: Callable[[], Any]  # one generation
    objectives: Callable[[], Float[np.ndarray, "n m"]]  # of the population


def pymoo_stepper(problem: Any, size: int, **operators: Any) -> Stepper:
    from pymoo.algorithms.moo.nsga2 import NSGA2

    algorithm = NSGA2(pop_size=size, eliminate_duplicates=False, **operators)
    algorithm.setup(problem, termination=("n_gen", 10**9), seed=0, verbose=False)
    algorithm.next()
    return Stepper(algorithm.next, lambda: algorithm.pop.get("F"))


def pymoo(name: str, size: int) -> Stepper:
    from pymoo.problems import get_problem

    return pymoo_stepper(get_problem(name, n_var=SHAPES[name][0]), size)


def pygmo(name: str, size: int) -> Stepper:
    import pygmo as pg

    variables, objectives = SHAPES[name]
    problem = pg.zdt(1, variables) if name == "zdt1" else pg.dtlz(2, variables, objectives)
    algorithm = pg.algorithm(pg.nsga2(gen=1, cr=0.9, eta_c=15, m=1 / variables, eta_m=20, seed=0))
    held = [pg.population(problem, size, seed=0)]
    return Stepper(lambda: held.append(algorithm.evolve(held.pop())), lambda: held[0].get_f())


def evox(name: str, size: int, compiled: bool = True) -> Stepper:
    import evox as ex
    import torch
    from evox.algorithms import NSGA2
    from evox.problems.numerical import DTLZ2
    from evox.workflows import StdWorkflow

    class ZDT1(ex.core.Problem):
        def evaluate(self, x: torch.Tensor) -> torch.Tensor:
            g = 1 + 9 * x[:, 1:].mean(dim=1)
            return torch.stack([x[:, 0], g * (1 - torch.sqrt(x[:, 0] / g))], dim=1)

    torch.manual_seed(0)
    variables, objectives = SHAPES[name]
    algorithm = NSGA2(size, objectives, torch.zeros(variables), torch.ones(variables))
    workflow = StdWorkflow(algorithm, ZDT1() if name == "zdt1" else DTLZ2(d=variables, m=objectives))
    workflow.init_step()
    return Stepper(
        ex.core.compile(workflow.step) if compiled else workflow.step, lambda: workflow.algorithm.fit.numpy()
    )


def timed(stepper: Stepper, generations: int, seconds: float) -> tuple[int, float, float]:
    """The generations done within the limits, the median seconds of one, and those of the first, which may compile."""
    times: list[float] = []
    while len(times) < generations and (len(times) < 3 or sum(times[1:]) < seconds):
        began = time.perf_counter()
        stepper.step()
        times.append(time.perf_counter() - began)
    return len(times), float(np.median(times[1:])), times[0]
