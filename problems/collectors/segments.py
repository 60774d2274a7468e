"""Which nodes form a segment."""

import numpy as np

from evojax_wsn.problems import geometry
from evojax_wsn.problems.collectors import Scenario
from evojax_wsn.problems.errors import InputError
from evojax_wsn.problems.geometry import Labels
from evojax_wsn.problems.inputs import Nodes
from evojax_wsn.problems.plans import naming

FUZZINESS = 2.0
_MOST_MEMBERSHIPS = 50_000_000


def _clusters(nodes: Nodes, count: int) -> Labels:
    xy = geometry.centred(nodes.xy)[0].astype(np.float32)
    start = geometry.spread_out(xy, count)
    if len(start) < count:
        raise InputError(f"segments: {count} were asked for, but the nodes stand at only {len(start)} places.")
    if count * len(xy) > _MOST_MEMBERSHIPS:
        raise InputError(
            f"segments: segments × nodes is past {_MOST_MEMBERSHIPS:,}. Use sensor_range or a segment column."
        )
    from evojax_wsn.kernels.clustering import fuzzy_c_means

    membership = np.asarray(fuzzy_c_means(xy, xy[start], np.float32(FUZZINESS)))
    labels = membership.argmax(axis=1)
    for empty in np.setdiff1d(np.arange(count), labels):  # it takes its best member that another cluster can spare
        labels[np.where(np.bincount(labels)[labels] > 1, membership[:, empty], -1).argmax()] = empty
    return labels


def find_segments(scenario: Scenario, nodes: Nodes) -> tuple[Labels, list[str], list[str]]:
    """Each node's segment from 0, the segments' names, and notes for the user."""
    reach, names = scenario.sensor_range, None
    if "segment" in nodes.values:
        number: dict[str, int] = {}
        labels = np.array([number.setdefault(name, len(number)) for name in nodes.values["segment"]])
        names, how = list(number), "from the segment column"
    elif scenario.segments is not None:
        labels, how = _clusters(nodes, scenario.segments), "by fuzzy c-means"
    elif reach is not None:
        labels, how = (
            geometry.components(len(nodes.xy), geometry.linked_pairs(nodes.xy, reach)),
            f"by links within {reach:g} m",
        )
    else:
        labels, how = np.arange(len(nodes.xy)), "one for each node"
    names = names or [str(label + 1) for label in range(labels.max() + 1)]
    notes = [f"{len(names):,} segments, {how}."]
    if reach is not None and ("segment" in nodes.values or scenario.segments is not None):
        split = [
            name
            for name, rows in zip(names, geometry.members(labels), strict=True)
            if geometry.components(len(rows), geometry.linked_pairs(nodes.xy[rows], reach)).any()
        ]
        notes += naming(f"Warning: segments that are not connected within {reach:g} m", split)
    return labels, names, notes
