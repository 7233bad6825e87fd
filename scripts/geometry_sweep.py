#!/usr/bin/env python3
"""Adapt seeded random geometries to a front that meets their obstacles, and judge each with Gmsh.

scripts/python scripts/geometry_sweep.py [--count 200] [--first 0] [--ranks 1] [--beside PROGRAM]
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import gmsh
import numpy as np

import launch
from check_pair import evaluate, judge, read
from geometries import make_mesh, session
from obstacles import Obstacle, random_obstacle
from seeds import sweep


def interpolation_error(path: Path, formula: str) -> float:
    """The L2 error of the mesh's own Lagrange interpolant."""
    with session():
        total, mesh = 0.0, read(str(path))
        for block in mesh.cells:
            rule = "Gauss12" if mesh.dim == 2 else "Gauss6"
            at, weights = gmsh.model.mesh.getIntegrationPoints(block.kind, rule)
            at = np.reshape(at, (-1, 3))
            nodal = evaluate(formula, block.nodes) @ block.table(at, "Lagrange")[..., 0].T
            errors = nodal - evaluate(formula, block.positions(at))
            total += (errors**2 * abs(np.linalg.det(block.jacobians(at, mesh.dim))) * weights).sum()
    return float(total**0.5)


def breaches(verdict: dict[str, float], contrast: float, degree: int) -> list[str]:
    """The default limits that a mesh is past."""
    within = {
        "tangled": verdict["tangled_cells"] + verdict["refused_by_gmsh"] == 0,
        "stretch": verdict["stretch_worst"] <= min(max(2 * contrast, 4), 40),
        "skew": degree > 1 or verdict["skew_worst"] <= 0.9,
        "layers": 1 / 1.3 <= verdict["first_height_least"] <= verdict["first_height_most"] <= 1.3,
    }
    return [name for name, holds in within.items() if not holds]


def adapt(case: Obstacle, folder: Path, ranks: int) -> tuple[launch.Run, dict[str, float]]:
    """The run, and the verdict on its mesh if it wrote one."""
    source = make_mesh(folder / "in.msh", case.geometry, case.degree)
    config = {"mesh": {"file": "in.msh"}, "adapt": {"density": case.density}}
    run = launch.run(folder, config | {"output": {"gmsh": "out.msh"}}, ranks, timeout=600)
    return run, {} if run.code else judge(str(source), str(folder / "out.msh"), case.density)


def try_case(seed: int, ranks: int, beside: str | None) -> launch.Json:
    return {"seed": seed} | judge_obstacle(random_obstacle(seed), ranks, beside)


def judge_obstacle(case: Obstacle, ranks: int, beside: str | None) -> launch.Json:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run, verdict = adapt(case, folder, ranks if ranks > 1 else 0)
        result: launch.Json = {"kind": case.kind, "degree": case.degree, "code": run.code}
        if run.code:
            return result | {"breaches": [run.errors.strip()]}
        before = interpolation_error(folder / "in.msh", case.solution)
        result |= {
            "breaches": breaches(verdict, case.contrast, case.degree),
            "cells": verdict["cells"],
            "steps": run.summary["shape_iterations"],
            "seconds": run.seconds,
            "stretch 99% / contrast": verdict["stretch_99"] / case.contrast,
            "fall of E": verdict["equidistribution_before"] / verdict["equidistribution"],
            "gain at the peak": verdict["gain_at_peak"],
            "fall of error": before / interpolation_error(folder / "out.msh", case.solution),
            "volume change": verdict["group_volume_change"],
        }
        if beside:
            (folder / "out.msh").unlink()
            subprocess.run([beside, "case.json"], cwd=folder, capture_output=True, timeout=600)
            written = (folder / "out.msh").exists()
            after = interpolation_error(folder / "out.msh", case.solution) if written else before
            result["the other's"] = before / after
    return result


def report(outcomes: Iterable[launch.Json]) -> None:
    """Prints each result and a table by kind, and exits."""
    results = []
    for result in outcomes:
        results.append(result)
        shown = {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in result.items()}
        print(json.dumps(shown), flush=True)
    good = [result for result in results if not result["breaches"]]
    print(f"{len(good)} of {len(results)} exit 0 within the limits. Least, median and greatest:")
    figures = ["stretch 99% / contrast", "fall of E", "gain at the peak", "fall of error"]
    for kind in dict.fromkeys(result["kind"] for result in results):
        for figure in [*figures, "the other's"]:
            if values := [r[figure] for r in good if r["kind"] == kind and figure in r]:
                spread = ", ".join(f"{x:.2f}" for x in np.quantile(values, [0, 0.5, 1]))
                print(f"{kind:10} {figure:23} {spread}")
    sys.exit(len(good) < len(results))


if __name__ == "__main__":
    report(sweep(__doc__, try_case))
