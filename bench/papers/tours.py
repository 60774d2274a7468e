"""Ye and Wang's table of speeds, and what the changes of Kang, Zeng, Hu, Xiong and Xu buy."""

import evojax_wsn
from bench.common import publish

PUBLISHED = {
    0.4: (9, 31.209),
    0.5: (11, 36.416),
    0.6: (12, 34.921),
    0.7: (13, 35.652),
    0.8: (13, 30.879),
    0.9: (14, 31.958),
    1.0: (14, 30.879),
}


def repair() -> None:
    """`paper` over 10 seeds; the others once."""
    rows = []
    for speed, published in PUBLISHED.items():
        found = {}
        for method, seeds in (("paper", 10), ("memetic", 1), ("exact", 1)):
            runs = evojax_wsn.sweep("repair-burma14", seeds=seeds, method=method, speed=speed).rows
            found[method] = sorted(
                ((row["on_time"], round(row["length"], 3)) for row in runs), key=lambda r: (-r[0], r[1])
            )
        shown = published, found["paper"][5], found["paper"][0], found["memetic"][0], found["exact"][0]
        rows.append([speed, *(f"{count}, {length:.3f}" for count, length in shown)])
    publish("repair", ["speed", "published", "`paper`, median", "`paper`, best", "`memetic`", "`exact`"], rows)


def collectors() -> None:
    """Medians of 10 seeds on collectors-20, at each method's defaults."""
    table = evojax_wsn.sweep("collectors-20", {"method": ["nsga2", "paper", "memetic"]}, 10)
    rows = [
        [
            line["method"],
            *(
                f"{line[name]:,.0f} ({line[f'{name}_low']:,.0f} to {line[f'{name}_high']:,.0f})"
                for name in ("total_length", "longest_tour")
            ),
            line["front_size"],
            line["seconds"],
        ]
        for line in table.medians()
    ]
    publish(
        "collectors", ["method", "least total length", "shortest longest tour", "plans on the front", "s a run"], rows
    )
