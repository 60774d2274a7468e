"""Runs that share one compiled program, from their jobs to their results."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from evojax_wsn.engine import devices, setup
from evojax_wsn.engine.driver import Progress
from evojax_wsn.engine.executable import compiled, to_host
from evojax_wsn.engine.program import TALLIES, Params, Program
from evojax_wsn.job import Job
from evojax_wsn.outcome import Effort, conclude
from evojax_wsn.problems.interface import Search
from evojax_wsn.problems.settings import Evolution
from evojax_wsn.result import History, Result


@dataclass(frozen=True)
class Run:
    job: Job
    search: Search
    settings: Evolution
    program: Program
    params: Params
    prepare_seconds: float

    @classmethod
    def of(cls, job: Job, search: Search, prepare_seconds: float) -> "Run":
        settings = job.settings
        assert isinstance(settings, Evolution)
        program = setup.program_for(search, settings, devices.available(settings.device)[0].platform)
        return cls(
            job, search, settings, program, setup.params_for(search, settings, job.model.reference), prepare_seconds
        )

    def history(self, rows: np.ndarray) -> History:
        """Columns in the problem's units, without those that do not apply."""
        factors = {**self.search.columns, **dict.fromkeys(TALLIES, 1.0)}
        columns = {
            name: column * factor for (name, factor), column in zip(factors.items(), rows.T.astype(float), strict=True)
        }
        if self.job.model.reference is None:
            del columns["hypervolume"]
        if not self.job.model.front:
            del columns["front_size"]
        return {"generation": np.arange(len(rows), dtype=float), **columns}


class Batch:
    """Compiles on creation. `width` pads the batch with repeats, so that a short one can share an executable."""

    def __init__(self, runs: Sequence[Run], width: int = 1) -> None:
        self.runs, lead, width = runs, runs[0], max(width, len(runs))
        self.devices = devices.chosen(lead.settings, width, lead.search.heavy)
        if width > 1:
            width += -width % len(self.devices)
        idle = [runs[-1].params._replace(generations=np.int32(0))] * (width - len(runs))  # type: ignore[arg-type]
        self.params: Params = jax.tree.map(lambda *leaves: np.stack(leaves), *(run.params for run in runs), *idle)
        began = time.perf_counter()
        self.executable = compiled(lead.program, self.params, self.devices)
        self.compile_seconds = time.perf_counter() - began

    def results(self, progress: Progress, interrupted: bool) -> list[Result]:
        """Runs of a batch are not timed apart: each is given an equal share."""
        state, results = progress.state, []
        reached, stalled, elites = to_host((state.generation, state.stalled, state.elite))
        for number, run in enumerate(self.runs):
            began, present = time.perf_counter(), ~np.isnan(elites.objectives[number]).any(axis=1)
            rows = np.flatnonzero(present) if present.any() else [0]
            plans = run.search.decode(
                [jax.tree.map(lambda leaf, at=(number, row): leaf[at], elites.genomes) for row in rows]
            )
            stopped = "interrupted" if interrupted else "time_limit"
            if reached[number] >= run.params.generations or stalled[number] >= run.params.stall:
                stopped = "stall" if stalled[number] >= run.params.stall else "generations"
            seconds = {
                "prepare": run.prepare_seconds,
                "compile": self.compile_seconds / len(self.runs),
                "search": progress.seconds / (1 if run.settings.time_limit else len(self.runs)),
                "finish": time.perf_counter() - began,
            }
            generations = int(reached[number])
            history = run.history(np.concatenate(progress.history[number]))
            evaluations = setup.evaluations(run.program, generations)
            effort = Effort(seconds, stopped, devices.describe(self.devices), generations, evaluations, history)
            results.append(conclude(run.job, plans, effort))
        return results
