"""The one driver: compiled chunks, and between them limits, progress, checkpoints and interrupts."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Float

from evojax_wsn.engine.executable import Executable, to_host
from evojax_wsn.engine.program import CHUNK, Params, State

# Short enough for Ctrl-C to feel prompt. Long enough to hide the host's share, and the page faults of the scratch
# memory that a large population is given afresh for each chunk.
CHUNK_SECONDS = 0.6


@dataclass
class Progress:
    """Where a batch of runs stands."""

    state: State
    history: list[list[Float[np.ndarray, "generations columns"]]]  # for each run, in pieces
    seconds: float


@dataclass(frozen=True)
class Watch:
    """What the driver does between chunks."""

    time_limit: float | None = None
    interrupted: Callable[[], bool] = lambda: False
    show: Callable[[int, float], None] = lambda generation, seconds: None
    save: Callable[[], None] = lambda: None
    save_every: float = 0.0


def agreed(*values: int) -> list[int]:
    """Processes must take the same decisions, or one would wait for ever: each takes the least of all."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).min(axis=0).tolist()


def drive(executable: Executable, params: Params, progress: Progress, watch: Watch) -> None:
    """Advance `progress` until every run meets a limit, the time is up or an interrupt comes."""

    reached, stalled = to_host((progress.state.generation, progress.state.stalled))

    def chunk(params: Params, steps: int) -> float:
        nonlocal reached, stalled
        began, before = time.perf_counter(), reached
        progress.state, rows = executable.advance(params, progress.state, np.int32(steps))
        reached, stalled, rows = to_host((progress.state.generation, progress.state.stalled, rows))
        for pieces, piece, done in zip(progress.history, rows, reached - before, strict=True):
            pieces.append(piece[:done].copy())
        elapsed = time.perf_counter() - began
        progress.seconds += elapsed
        return elapsed

    if (reached < 0).any():  # runs that have begun already are past this limit, and wait
        only_first = params._replace(generations=np.zeros_like(params.generations))  # type: ignore[arg-type]
        chunk(executable.place(only_first, executable.batched.by_run), 0)
    placed = executable.place(params, executable.batched.by_run)
    steps, pace, saved = 0, 0.0, progress.seconds
    while not ((reached >= params.generations) | (stalled >= params.stall)).all():
        left = (watch.time_limit or math.inf) - progress.seconds
        steps = int(np.clip(min(CHUNK_SECONDS, left) / pace if pace else 1, 1, min(4 * steps + 1, CHUNK)))
        due = watch.save_every > 0 and progress.seconds - saved >= watch.save_every
        steps, go_on, not_due = agreed(steps, left > pace / 2 and not watch.interrupted(), not due)
        if not go_on:
            break
        if not not_due:
            watch.save()
            saved = progress.seconds
        pace = chunk(placed, steps) / steps
        watch.show(int(reached.max()), progress.seconds)
