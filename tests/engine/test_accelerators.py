"""Every generation lowers for CUDA and TPU, with nothing in it that would be slow or wrong there."""

import re
from dataclasses import replace

import jax
import pytest
from helpers import run_of

from evojax_wsn.catalogue import PROBLEMS
from evojax_wsn.problems.settings import Evolution

CASES = [
    (next(iter(problem.examples)), method, {})
    for problem in PROBLEMS.values()
    for method, entry in problem.methods.items()
    if issubclass(entry.settings, Evolution)
]
CASES += [("dtlz2", "nsga2", {"islands": 2}), ("deploy-nin1", "memetic", {"routing": "adaptive", "k": 2})]


@pytest.mark.parametrize(("example", "method", "keys"), CASES, ids=lambda value: str(value).strip("{}"))
def test_a_generation_lowers_for_cuda_and_tpu(example, method, keys):
    run = run_of(example, method=method, population=12, **keys)
    program = replace(run.program, mapper=replace(run.program.mapper, scalar=False))

    text = jax.export.export(jax.jit(program.advance), platforms=["cuda", "tpu"])(
        run.params, program.blank(run.params), 5
    ).mlir_module()
    text = re.sub(r"(?m)^#loc.*$", "", text)
    assert "stablehlo.sort" in text, "the parallel forms were chosen"
    for unwanted in ("callback", "xla_cpu_small_call", "f64>", "f16>", "dot_general", "stablehlo.convolution"):
        assert unwanted not in text
