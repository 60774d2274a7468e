"""Generated networks of segments."""

import numpy as np

from evojax_wsn.problems.geometry import node_table, spread_out


def scattered(segments: int, seed: int = 0) -> dict[str, str]:
    """Segments of 10 to 20 nodes, well apart in a square. The first lies near the middle."""
    random, side = np.random.RandomState(seed), 250 * segments**0.5  # RandomState's stream never changes
    sites = np.vstack([[side / 2, side / 2], random.uniform(0, side, (3 * segments, 2))])
    rows = [
        [*(centre + random.uniform(-40, 40, 2)).round(1).tolist(), number]
        for number, centre in enumerate(sites[spread_out(sites, segments, [0])], 1)
        for _ in range(random.randint(10, 21))
    ]
    return {f"segments-{segments}.csv": node_table("x,y,segment", rows)}
