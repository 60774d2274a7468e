"""The one driver: compiled chunks, and between them limits, progress, checkpoints and interrupts."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Float, Int

from evojax_wsn.engine.executable import Executable, to_host
from evojax_wsn.engine.program import CHUNK, Params, State

CHUNK_SECONDS = 0.2  # short enough for Ctrl-C to feel prompt, long enough to hide the host's share


@dataclass
class Progress:
    """Where a batch of runs stands."""

    state: State
    history: list[list[Float[np.ndarray, "generations columns"]]]  # for each run, in pieces
    seconds: float

    @property
    def generations(self) -> Int[np.ndarray, " runs"]:
        return to_host(self.state.generation)


@dataclass(frozen=True)
class Watch:
    """What the driver does between chunks."""

    time_limit: float | None = None
    interrupted: Callable[[], bool] = lambda: False
    show: Callable[[int, float], None] = lambda generation, seconds: None
    save: Callable[[Progress], None] = lambda progress: None
    save_every: float = 0.0


def _agreed(*values: int) -> list[int]:
    """Processes must take the same decisions, or one would wait for ever: each takes the least of all."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).min(axis=0).tolist()


def drive(executable: Executable, params: Params, watch: Watch, progress: Progress | None = None) -> Progress:
    """Run until every run meets a limit, the time is up or an interrupt comes. `progress` is where to go on from."""
    placed, began = executable.place(params, executable.batched.by_run), time.perf_counter()
    if progress is None:
        blank = executable.place(executable.blank, executable.batched.state_layout)
        state, rows = executable.advance(placed, blank, np.int32(0))
        progress = Progress(state, [[piece[:1].copy()] for piece in to_host(rows)], time.perf_counter() - began)
    steps, pace, saved = 0, math.inf, -math.inf
    reached, stalled = to_host((progress.state.generation, progress.state.stalled))
    while not ((reached >= params.generations) | (stalled >= params.stall)).all():
        left = (watch.time_limit or math.inf) - progress.seconds
        steps = int(np.clip(min(CHUNK_SECONDS, left) / pace, 1, min(4 * steps + 1, CHUNK)))
        in_time = left > (pace / 2 if math.isfinite(pace) else 0)
        due = watch.save_every > 0 and progress.seconds - saved >= watch.save_every
        steps, go_on, not_due = _agreed(steps, in_time and not watch.interrupted(), not due)
        if not go_on:
            break
        if not not_due:
            watch.save(progress)
            saved = progress.seconds
        began, before = time.perf_counter(), reached
        progress.state, rows = executable.advance(placed, progress.state, np.int32(steps))
        reached, stalled, rows = to_host((progress.state.generation, progress.state.stalled, rows))
        for pieces, piece, done in zip(progress.history, rows, reached - before, strict=True):
            pieces.append(piece[:done].copy())
        elapsed = time.perf_counter() - began
        pace, progress.seconds = elapsed / steps, progress.seconds + elapsed
        watch.show(int(reached.max()), progress.seconds)
    return progress
