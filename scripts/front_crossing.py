#!/usr/bin/env python3
"""Move a front across unstructured meshes with one mover, half a cell width in each call.

    scripts/python scripts/front_crossing.py [CELLS_ACROSS [GEOMETRY ...]]

Prints the median CPU time of a call over that of a cold run, and how far from the first mesh the
mover ends when it is given the first density again: at once, and after retracing its steps.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
import numpy as np

import mahdg
from geometries import make_mesh, solid

SQUARE = "Rectangle(1) = {0, 0, 0, 1, 1};"
# Transport moves the first two, and the optimisation the last.
SHAPES = {
    "square": SQUARE,
    "disc": "Disk(1) = {0.5, 0.5, 0, 0.5};",
    "hole": SQUARE + "Disk(2) = {0.5, 0.45, 0, 0.12};"
    "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }",
}


@dataclass
class Crossing:
    results: list[mahdg.Result]
    seconds: list[float]
    cold_results: list[mahdg.Result]
    cold_seconds: list[float]
    drifts: list[float]
    """In cell widths: after a jump back to the first density, and after going back in steps."""


def triangles(folder: Path, shape: str, across: int) -> tuple[Any, dict[str, Any]]:
    mesh = meshio.read(make_mesh(folder / "mesh.msh", solid(SHAPES[shape], 1 / across)), "gmsh")
    return mesh.points[:, :2], {"triangle": mesh.cells_dict["triangle"]}


def cross(points: Any, cells: dict[str, Any], across: int, cold_every: int = 10) -> Crossing:
    fronts = [
        f"1 + 5*sech({0.4 * across}*(x - 0.2*(y - 0.5) - {call / (2 * across)}))^2"
        for call in range(2 * across)
    ]

    def timed(adapt: Any, densities: list[str]) -> tuple[list[mahdg.Result], list[float]]:
        results, times = [], [time.process_time()]
        for density in densities:
            results.append(adapt(density))
            times.append(time.process_time())
        return results, list(np.diff(times))

    with mahdg.Mover(points, cells) as mover:
        results, seconds = timed(mover.adapt, fronts)
        retraced = [mover.adapt(front) for front in fronts[::-1]][-1]
        mover.adapt(fronts[-1])
        returns = mover.adapt(fronts[0]), retraced
    drifts = [np.linalg.norm(r.points - results[0].points, axis=1).max() * across for r in returns]
    cold = timed(lambda density: mahdg.adapt(points, cells, density), fronts[::cold_every])
    return Crossing(results, seconds, *cold, drifts)


def main(across: int, shapes: list[str]) -> None:
    print("| Mesh | Cells | Call, ms | Cold run, ms | Ratio | Back at once | Back in steps |")
    print("|---|---|---|---|---|---|---|")
    for shape in shapes:
        with tempfile.TemporaryDirectory() as folder:
            points, cells = triangles(Path(folder), shape, across)
        crossing = cross(points, cells, across)
        warm, cold = (1e3 * np.median(s) for s in (crossing.seconds, crossing.cold_seconds))
        print(
            f"| {shape} | {len(cells['triangle'])} | {warm:.0f} | {cold:.0f} | {warm / cold:.2f} "
            f"| {crossing.drifts[0]:.3f} | {crossing.drifts[1]:.3f} |"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50, sys.argv[2:] or list(SHAPES))
