"""The commands that search."""

from pathlib import Path
from typing import Any

import typer

from evojax_wsn.cli import options, runtime
from evojax_wsn.cli.flags import overrides, with_flags
from evojax_wsn.job import job_for
from evojax_wsn.request import open_request
from evojax_wsn.result import Result
from evojax_wsn.solving import run_job


def _finish(result: Result, folder: Path) -> None:
    print(f"{result.summary()}\n\nSaved in {folder}: result.json and plan.png")
    raise typer.Exit(0 if result.feasible else 1)


@with_flags()
def solve(
    scenario: options.Scenario,
    node_file: options.NodeFile = None,
    method: options.Method = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    **flags: Any,
) -> None:
    """Find the best plan, or the front of plans, and save it with a picture."""
    job = job_for(
        open_request(scenario).override(
            overrides(assignments, flags | {"method": method, "nodes": node_file or flags["nodes"]})
        )
    )
    with options.out_folder(out, job.name, overwrite) as folder:
        runtime.configure(job.settings)
        _finish(run_job(job, folder), folder)
