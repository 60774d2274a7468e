"""Reading the parts of a plan that somebody may have edited."""

from typing import Any

import numpy as np
from jaxtyping import Float

from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.interface import Plan

Record = dict[str, Any]  # a device, or a point of a route, as an export holds it
SLACK = 1 + 1e-9  # a link may pass its range by float64 rounding only


def part(plan: Plan, key: str) -> list[Any]:
    """A list that the plan must hold."""
    if not isinstance(plan.get(key), list):
        raise InputError(f"the plan needs {key!r}, as a list")
    return plan[key]


def numbers(values: list[Any], name: str, width: int = 0, whole: bool = False) -> Float[np.ndarray, "n ..."]:
    """A list of finite numbers, or of rows of `width` numbers."""
    shape = (len(values), width) if width else (len(values),)
    try:
        array = np.array(values, float) if values else np.zeros(shape)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if array.shape != shape or not (np.abs(array) < 1e15).all() or (whole and (array % 1 != 0).any()):
        kind = "whole numbers" if whole else "finite numbers"
        raise InputError(f"the plan's {name!r} must be a list of {f'rows of {width} ' if width else ''}{kind}")
    return array.astype(int) if whole else array


def naming(rule: str, offenders: Any) -> list[str]:
    """The fault of breaking `rule`, with the first few offenders; nothing if there are none."""
    names = [str(name) for name in offenders]
    more = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return [f"{rule}: {', '.join(names[:10])}{more}"] if names else []


def node_ids(values: Any, name: str) -> list[str]:
    """A list of ids, where whole numbers stand for their digits."""
    if not isinstance(values, list) or any(type(value) not in (str, int) for value in values):
        raise InputError(f"the plan's {name!r} must list node ids")
    return [str(value) for value in values]


def of_kind(devices: list[Record], kind: str) -> list[Record]:
    """A table without kinds holds only what the plan places."""
    return [device for device in devices if (device.get("kind") or kind) == kind]


def positions(records: list[Record]) -> list[list[Any]]:
    return [[record.get("x"), record.get("y")] for record in records]
