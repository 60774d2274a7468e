"""Which devices a run uses."""

import jax

from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.settings import Evolution


def available(kind: str, least: int = 1) -> list[jax.Device]:
    """All devices of a kind, on every machine."""
    try:
        devices = jax.devices(None if kind == "auto" else kind)
    except RuntimeError as fault:
        extra = "tpu" if kind == "tpu" else "cuda12 or cuda13"
        raise InputError(
            f"device: JAX finds no {kind.upper()} here. Install the {extra} extra and its driver, or use the CPU."
        ) from fault
    if least > len(devices):
        hint = " For more CPU devices, set JAX_NUM_CPU_DEVICES before JAX starts." * (devices[0].platform == "cpu")
        raise InputError(f"devices: {least} were asked for, but JAX has {len(devices)} ({devices[0].platform}).{hint}")
    return devices


def chosen(settings: Evolution, runs: int, heavy: bool) -> list[jax.Device]:
    """The devices for `runs` runs at once.

    Unless told otherwise, one machine uses one accelerator, or every CPU device where that pays. Several
    machines use all their devices.
    """
    devices, wanted = available(settings.device, settings.devices or 1), settings.devices
    if jax.process_count() > 1 and wanted not in (None, len(devices)):
        raise InputError(f"devices: the processes have {len(devices)} devices, and all must take part. Remove the key.")
    if wanted is None and jax.process_count() == 1:
        wanted = 1
        if devices[0].platform == "cpu" and runs > 1:
            wanted = min(runs, len(devices))
        elif devices[0].platform == "cpu" and settings.islands > 1:
            wanted = max(n for n in range(1, len(devices) + 1) if settings.islands % n == 0)
        elif devices[0].platform == "cpu" and heavy:
            wanted = min(settings.population, len(devices))
    wanted = wanted or len(devices)
    if runs == 1 and settings.islands > 1 and settings.islands % wanted:
        mend = -(-settings.islands // wanted) * wanted
        raise InputError(f"islands: each of the {wanted} devices holds the same number of islands. Try {mend}.")
    return devices[:wanted]


def describe(devices: list[jax.Device]) -> str:
    """For the summary: "cpu", or "2 × gpu (NVIDIA H100)"."""
    platform, kind = devices[0].platform, devices[0].device_kind
    name = platform if kind == platform else f"{platform} ({kind})"
    return name if len(devices) == 1 else f"{len(devices)} × {name}"
