"""Estimating a run's memory, so that one that cannot fit is refused before it starts."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import jax
import psutil

from evojax_wsn.algorithms.nsga2 import POOL
from evojax_wsn.engine.executable import blank_state, signature
from evojax_wsn.engine.program import Params, Program
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.interface import GA, MOEAD, NSGA2
from evojax_wsn.problems.settings import Evolution

GIB = 2**30
LARGEST_POPULATION = 2**24  # random indices have 24 bits
_COPIES = 6  # of each genome: parent, child, survivor, two in passing, and the host's for a checkpoint
_SORTING = 240  # bytes for each individual, and as many again for every four objectives


def free_bytes(settings: Evolution, device: jax.Device) -> int:
    """On one accelerator; or on the host, within a container's limit if there is one."""
    if settings.memory is not None:
        return int(settings.memory * GIB)
    if device.platform != "cpu" and (stats := jax.local_devices(backend=device.platform)[0].memory_stats()):
        return stats["bytes_limit"]
    limits = [psutil.virtual_memory().available]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


@dataclass(frozen=True)
class Need:
    """Bytes for one run on one device."""

    fixed: int
    each: int  # individual

    @classmethod
    def of(cls, program: Program, params: Params) -> "Need":
        small = replace(program, size=min(program.size, LARGEST_POPULATION))
        elite, algorithm = blank_state(small, *signature(params)).elite, program.algorithm
        member, objectives = sum(leaf[0].nbytes for leaf in jax.tree.leaves(elite)), elite.objectives.shape[1]
        copies = _COPIES + 2 * (isinstance(algorithm, GA) and algorithm.keep_unmutated)
        copies += 2 * POOL * (isinstance(algorithm, NSGA2) and algorithm.preselected)
        rivals = algorithm.mates + algorithm.neighbours + 2 if isinstance(algorithm, MOEAD) else 0
        data = 2 * sum(leaf.nbytes for leaf in jax.tree.leaves(params))
        return cls(
            data + 3 * member * program.archive * program.islands,
            copies * member + _SORTING * (1 + objectives // 4) + 8 * rivals * (objectives + 2),
        )

    def total(self, program: Program) -> int:
        return self.fixed + self.each * program.size * program.islands


def runs_that_fit(
    program: Program, params: Params, settings: Evolution, devices: list[jax.Device], shared: bool
) -> int:
    """How many such runs the devices can hold at once. With `shared`, they all work on one. Refuses if none fits."""
    need, here = Need.of(program, params), sum(device.process_index == jax.process_index() for device in devices)
    copies = 1.0 if not shared or program.islands == 1 else 1 / len(devices)  # of the run on each device
    copies *= here if devices[0].platform == "cpu" else 1  # CPU devices have one memory between them
    room, population = free_bytes(settings, devices[0]), program.size * program.islands
    usable = (room - program.mapper.scratch) / copies
    if need.total(program) > usable or population > LARGEST_POPULATION:
        fits = max(min(int(0.95 * (usable - need.fixed) / need.each), LARGEST_POPULATION), 0)
        wanted = (need.total(program) * copies + program.mapper.scratch) / GIB
        raise InputError(
            f"population: {population:,} would need about {wanted:.3g} GiB, and {room / GIB:.3g} GiB can be used"
            f"{f' (and the most is {LARGEST_POPULATION:,})' if population > LARGEST_POPULATION else ''}. "
            + (f"A population of {fits:,} would fit." if fits else "Raise `memory`.")
            + " Each CPU device keeps a copy, so `devices = 1` would fit more." * (copies > 1)
        )
    return 1 if shared else max(int(usable / 2 // need.total(program)), 1) * len(devices)
