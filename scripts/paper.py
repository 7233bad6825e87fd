#!/usr/bin/env python3
"""Rerun every table of the paper and draw every mesh, beside its figures and a model's.

    scripts/python scripts/paper.py FOLDER

Prints Markdown, with the paper's figures in brackets. Leaves meshes and pictures under FOLDER.
"""

import itertools
import math
import sys
from pathlib import Path

import h5py
import matplotlib.pyplot as plt

import launch
from cases import dirichlet, paper_mesh, reference
from check_mesh import judge
from tables import heading, row

METHODS = ["newton", "fixed-point"]
FIELDS = ["u", "q", "H"]
SIZES = [4, 8, 16, 32, 64]
TABLES = [
    ("", "tri", SIZES),
    ("", "quad", SIZES),
    ("2", "tri", SIZES),
    ("sqrt(2)+0.1", "tri", SIZES),
    ("sqrt(2)+0.01", "tri", [16, 32, 64, 128, 256]),
]


def solve(folder: Path, config: launch.Json, **solver: object) -> launch.Run:
    config = config | {"solver": config.get("solver", {}) | solver}
    run = launch.run(folder, config, ranks=2, timeout=1800)
    if run.code != 0:
        sys.exit(f"{folder}: {run.errors}")
    return run


def by_case(name: str) -> dict[tuple[str, str, int, int], dict[str, str]]:
    return {(r["R"], r["cell"], int(r["degree"]), int(r["n"])): r for r in reference(name)}


def error_table(folder: Path, radius: str, shape: str, sizes: list[int]) -> None:
    """Each solve starts from |x|^2/2 on the final mesh, as the paper's do."""
    model, paper = by_case("dirichlet.csv"), by_case("paper.csv")
    title = f"Example 2, R = {radius}" if radius else f"Example 1, {shape}"
    heading(title, "p", "n", *FIELDS, "Orders", "Newton", "Fixed point", "Off the model")
    previous: launch.Json = {}
    for degree, n in itertools.product([1, 2, 3], sizes):
        config = dirichlet(radius, n, shape, degree)
        both = [solve(folder, config, method=m, coarse_stages=False).summary for m in METHODS]
        found, printed = both[0]["errors"], paper[radius, shape, degree, n]
        errors = [f"{found[f]:.2e} ({float(printed[f'error_{f}']):.2e})" for f in FIELDS]
        orders = [f"{math.log2(previous[f] / found[f]):.2f}" for f in FIELDS if n > sizes[0]]
        steps = [
            f"{summary['nonlinear_iterations']} ({printed[column]})"
            for summary, column in zip(both, ["newton_steps", "fixed_point_steps"])
        ]
        off = ""
        if expected := model.get((radius, shape, degree, n)):
            ratios = [s["errors"][f] / float(expected[f"error_{f}"]) for s in both for f in FIELDS]
            off = f"{max((ratio - 1 for ratio in ratios), key=abs):+.1%}"
        row(degree, n, *errors, ", ".join(orders), *steps, off)
        previous = found


def mesh_table(folder: Path) -> None:
    heading(
        "Meshes",
        "Case",
        "Newton: final stage, from the identity",
        "Fixed point: final stage",
        "E: ours, model",
        "Boundary gap",
        "Repaired cells",
        "Newton against fixed point",
    )
    figure, axes = plt.subplots(4, 4, figsize=(16, 16), layout="constrained")
    for case, panel in zip(reference("meshes.csv"), axes.flat):
        name = "{case}-{shape}-{a1}-{a2}".format(**case)
        config = paper_mesh(case)
        run = solve(folder / name, config | {"output": {"picture": "mesh.png"}})
        cold = solve(folder / "scratch", config, coarse_stages=False).summary
        fixed = solve(folder / "scratch", config, method="fixed-point")
        verdict = judge(run.result, config["adapt"]["density"])
        with h5py.File(run.result) as one, h5py.File(fixed.result) as other:
            apart = abs(one["VTKHDF/Points"][()] - other["VTKHDF/Points"][()]).max()
        newton = [run.summary["nonlinear_iterations"], cold["nonlinear_iterations"]]
        row(
            name + (" (tangled)" if verdict["tangled_cells"] else ""),
            "{}, {} ({})".format(*newton, case["paper_newton"] or "-"),
            f"{fixed.summary['nonlinear_iterations']} ({case['paper_fixed_point'] or '-'})",
            f"{verdict['equidistribution']:.2e}, {float(case['model_equidistribution']):.2e}",
            f"{verdict['boundary_gap']:.0e}",
            run.summary["repaired_cells"],
            f"{apart:.0e}",
        )
        panel.imshow(plt.imread(run.folder / "mesh.png"))
        panel.set_title(name)
        panel.axis("off")
    figure.savefig(folder / "paper-meshes.jpg", dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for table in TABLES:
        error_table(Path(sys.argv[1]) / "scratch", *table)
    mesh_table(Path(sys.argv[1]))
