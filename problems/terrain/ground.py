"""The cost of each cell, from whichever ground the scenario gives, and where the segments stand on it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from evojax_wsn.problems.errors import InputError, suggest
from evojax_wsn.problems.inputs import Frame, Grid, Nodes, transform
from evojax_wsn.problems.terrain import Scenario

Values = Float[np.ndarray, "rows columns"]
# The paper's Table 1: a risk, and the range of the elevation factor. In a land-cover grid these are codes 1 to 6.
TYPES = {
    "swamp": (0.05, 0, 1),
    "grass": (0.004, 0, 1),
    "water": (1.0, 0, 0),
    "dirt": (0.002, 0, 1),
    "forest": (0.015, 0, 5),
    "flat": (0.002, 1, 1),
}


def _risk_table(scenario: Scenario) -> dict[float, float]:
    codes = {name: float(code) for code, name in enumerate(TYPES, 1)}
    table = {codes[name]: row[0] for name, row in TYPES.items()}
    for name, risk in (scenario.risks or {}).items():
        if name.lower() not in codes and not name.removeprefix("-").isdecimal():
            raise InputError(f"risks: {name!r} is neither a code nor a type. {suggest(name, codes)}")
        table[codes.get(name.lower()) or float(name)] = np.nan if isinstance(risk, str) else risk
    return table


def _risks(scenario: Scenario, cover: Grid) -> Values:
    table, (codes, cells) = _risk_table(scenario), np.unique(cover.values, return_inverse=True)
    if unknown := [f"{code:g}" for code in codes if code not in table and not np.isnan(code)]:
        raise InputError(
            f"risks: {cover.label} has codes without a risk: {', '.join(unknown[:12])}. Add them under [risks]."
        )
    return np.array([table.get(code, np.nan) for code in codes])[cells].reshape(cover.values.shape)


def slope(heights: Values, cell: float) -> Values:
    """Rise over run, by central differences; one-sided at the edge of the data."""
    padded, total = np.pad(heights, 1, constant_values=np.nan), np.zeros_like(heights)
    for behind, ahead in ((padded[:-2, 1:-1], padded[2:, 1:-1]), (padded[1:-1, :-2], padded[1:-1, 2:])):
        steps = np.stack([heights - behind, ahead - heights])
        total += (np.nansum(steps, axis=0) / np.maximum(np.isfinite(steps).sum(axis=0), 1) / cell) ** 2
    return np.where(np.isnan(heights), np.nan, np.sqrt(total))


def _random(scenario: Scenario) -> Grid:
    random = np.random.RandomState(scenario.terrain_seed)  # RandomState's stream never changes
    kind = random.randint(len(TYPES), size=[int(side / scenario.cell + 1e-9) for side in scenario.field[::-1]])
    _, low, high = np.array(list(TYPES.values()))[kind].transpose(2, 0, 1)
    cover = Grid("the random terrain", kind + 1.0, 0.0, 0.0, scenario.cell)
    return replace(
        cover, values=_risks(scenario, cover) * np.maximum(random.uniform(low, high), scenario.elevation_floor)
    )


def cost_grid(scenario: Scenario, cost: Grid | None, cover: Grid | None, heights: Grid | None) -> Grid:
    if cost is not None:
        for row, column in np.argwhere((cost.values < 0) | (cost.values > 1e15))[:1]:
            raise InputError(
                f"{cost.label}: the cost at row {row}, column {column} is {cost.values[row, column]:g}. "
                "Costs lie from 0 to 1e15; if this value marks no data, declare it as NODATA_value."
            )
        return cost
    base = cover or heights
    if base is None:
        return _random(scenario)
    risk = _risks(scenario, cover) if cover else np.full(base.values.shape, _risk_table(scenario)[len(TYPES)])
    if heights is None:
        return replace(base, values=risk)
    offsets = heights.left - base.left, heights.bottom - base.bottom, (heights.cell - base.cell) * max(risk.shape)
    if heights.values.shape != risk.shape or max(map(abs, offsets)) > base.cell / 100:
        raise InputError(
            f"elevation: {heights.label} and {base.label} have different cells. Resample one onto the other."
        )
    for row, column in np.argwhere(np.abs(heights.values) > 9000)[:1]:
        raise InputError(
            f"{heights.label}: the height at row {row}, column {column} is {heights.values[row, column]:g} m. "
            "If this value marks no data, declare it as NODATA_value."
        )
    return replace(
        base, values=risk * (1 + scenario.slope_weight * slope(heights.values, base.cell)), crs=base.crs or heights.crs
    )


def on_grid(nodes: Nodes, grid: Grid) -> Nodes:
    """The nodes in the grid's coordinates. Nodes without a coordinate system are taken to be in them already."""
    frame = nodes.frame
    if grid.crs is None:
        if frame.plane != frame.source:
            raise InputError(
                f"{nodes.label}: the nodes are located, but {grid.label} is not. Give it a .prj file, or give x and y."
            )
        return nodes
    xy = nodes.xy if frame.plane is None else transform(nodes.xy, frame.plane, grid.crs)
    notes = [note for note in nodes.notes if not note.startswith(("Projected", "Planned"))]
    notes.append(f"Planned in the coordinate system of {Path(grid.label).name}.")
    return replace(nodes, xy=xy, frame=Frame(frame.scale, frame.source or grid.crs, grid.crs), notes=tuple(notes))


def random_nodes(count: int, seed: int, grid: Grid) -> Nodes:
    """At the centres of different cells of the largest passable region."""
    from scipy.ndimage import label

    regions = label(np.isfinite(grid.values))[0].ravel()
    open_cells = np.flatnonzero(regions == 1 + np.bincount(regions, minlength=2)[1:].argmax())
    if count > len(open_cells):
        raise InputError(f"segments: {count} do not fit on {len(open_cells)} passable cells.")
    xy = grid.centres(np.random.RandomState([seed, 1]).permutation(open_cells)[:count])
    return Nodes("segments", [str(i + 1) for i in range(count)], xy, np.arange(count) + 1, line_word="number")
