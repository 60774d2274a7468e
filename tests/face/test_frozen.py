"""What earlier releases stored still opens whole. The samples in tests/frozen are never edited."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, job_of, run_of

from evojax_wsn import InputError, load, resume
from evojax_wsn.engine import checkpoint
from evojax_wsn.engine.executable import blank_state, signature

FROZEN = ROOT / "tests/frozen/format-1"
RUNS = sorted(path.parent.name for path in FROZEN.glob("*/result.json"))


def test_there_is_a_sample_of_every_genome():
    assert len(RUNS) == 10


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole_and_its_checkpoint_fits(name, command):
    stored, result = json.loads((FROZEN / name / "result.json").read_text()), load(FROZEN / name)
    assert all(getattr(result, key) == value for key, value in stored.items() if key != "format")
    assert len(result.history["generation"]) == stored["generations"] + 1
    status, out, _ = command("check", FROZEN / name)
    assert status == 0 and "is given as" not in out
    run = run_of(FROZEN / name / "scenario.toml")
    state = checkpoint.load(FROZEN / name)[0].state(
        blank_state(run.program, *signature(run.params)), run.job.identity()
    )
    assert state.generation == stored["generations"]


def test_a_run_goes_on(tmp_path):
    folder = shutil.copytree(FROZEN / "repair", tmp_path / "run")
    before, after = load(folder), resume(folder, generations=6)
    np.testing.assert_allclose(after.history["length"][:3], before.history["length"], rtol=1e-6)
    assert after.generations == 6 and after.solutions[0]["on_time"] >= before.solutions[0]["on_time"]


def test_a_sweep_opens_whole_and_goes_on(tmp_path):
    folder = shutil.copytree(FROZEN / "sweep", tmp_path / "sweep")
    stored = json.loads((folder / "sweep.json").read_text())
    assert {"format": 1, **asdict(load(folder))} == stored
    assert resume(folder, seeds=2).rows[:2] == stored["rows"]


def test_scenarios_exports_and_benchmark_reports_open(command):
    assert job_of(FROZEN / "repair/scenario.toml").site.scenario.speed == 0.8
    for suffix in ("csv", "geojson", "graphml"):
        assert command("check", FROZEN / "repair", FROZEN / f"repair/export/plan.{suffix}")[0] == 0
    assert "1.00×" in command("bench", "--compare", FROZEN / "bench.json", FROZEN / "bench.json")[1]


def test_a_later_format_is_refused_clearly(tmp_path):
    Path(tmp_path, "result.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer than this release"):
        load(tmp_path)
