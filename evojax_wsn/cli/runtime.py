"""JAX's global settings, which only the command may change. They go through the environment, before JAX loads."""

import os
import sys
from pathlib import Path

from evojax_wsn.problems.settings import Settings


def cache_folder() -> Path:
    """The user's own, since whoever can write there can run code as the user."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(home, "evojax-wsn")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def configure(settings: Settings) -> None:
    """Switch on the compilation cache, and make each CPU core a device. The user's own variables win."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(cache_folder(), os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache_folder())
        except OSError:
            pass  # a read-only home costs only the time to compile
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault(
            "JAX_NUM_CPU_DEVICES", str(max(getattr(settings, "devices", None) or 1, min(cores(), 32)))
        )
    if settings.device == "cpu":
        os.environ.setdefault("JAX_PLATFORMS", "cpu")
