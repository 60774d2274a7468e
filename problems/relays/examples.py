"""The paper's setting: a uniform network, and damage that leaves a few segments."""

import numpy as np

from evojax_wsn.problems import geometry
from evojax_wsn.problems.scene import XY

SIDE, SENSORS, SENSOR_RANGE = 1000.0, 5000, 40.0


def damaged(segments: int, relay_range: float = 200.0, seed: int = 0) -> dict[str, str]:
    """A node table with an `alive` column. The survivors form `segments` patches, at least `relay_range` apart."""
    random = np.random.RandomState(seed)  # RandomState's stream never changes
    xy = random.uniform(0, SIDE, (SENSORS, 2)).round(2)
    for _ in range(10_000):
        centres, free = list[XY](), np.ones(SENSORS, bool)
        while len(centres) < segments and free.any():
            centres.append(xy[random.choice(np.flatnonzero(free))])
            free &= np.linalg.norm(xy - centres[-1], axis=1) >= relay_range + 2 * SENSOR_RANGE
        if len(centres) == segments:
            break
    else:
        raise ValueError(f"{segments} segments do not fit {relay_range:g} m apart")
    alive = np.zeros(SENSORS, int)
    for centre in centres:
        room = (np.sort(np.linalg.norm(np.array(centres) - centre, axis=1))[1] - relay_range) / 2
        patch = np.flatnonzero(np.linalg.norm(xy - centre, axis=1) < min(room, random.uniform(60, 140)))
        linked, reached = (
            np.linalg.norm(xy[patch, None] - xy[None, patch], axis=-1) <= SENSOR_RANGE,
            (xy[patch] == centre).all(axis=1),
        )
        while (grown := linked[reached].any(axis=0)).sum() > reached.sum():
            reached = grown
        alive[patch[reached]] = 1
    rows = ([*point, state] for point, state in zip(xy.tolist(), alive.tolist(), strict=True))
    return {f"damaged-{segments}.csv": geometry.node_table("x,y,alive", rows)}
