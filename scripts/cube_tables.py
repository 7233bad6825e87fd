#!/usr/bin/env python3
"""Compare the three-dimensional examples with an independent model of the scheme.

scripts/python scripts/cube_tables.py
"""

import tempfile
from pathlib import Path

import launch
from cases import reference
from cubes import adapt_and_judge, model_dirichlet, model_mesh
from tables import heading, row


def dirichlet(folder: Path) -> None:
    methods = ["newton", "fixed-point"]
    heading("Dirichlet errors of u, q and H over the model's", "Cell", "Degree", "n", *methods)
    for model in reference("dirichlet-3d.csv"):
        columns = []
        for method in methods:
            summary = launch.run(folder, model_dirichlet(model, method), 0).summary
            ratios = (error / float(model[f"error_{k}"]) for k, error in summary["errors"].items())
            steps = summary["nonlinear_iterations"]
            columns.append(", ".join(f"{ratio:.3f}" for ratio in ratios) + f" ({steps} steps)")
        row(model["cell"], model["degree"], model["n"], *columns)


def meshes(folder: Path) -> None:
    columns = ["E", "Over the model's", "Optimised cells", "Tangled", "Refused by Gmsh", "Time"]
    heading("Meshes", "Cell", "Degree", "n", "a1", *columns)
    for model in reference("meshes-3d.csv"):
        summary = adapt_and_judge(folder, model_mesh(model))
        judged = summary["judged"]
        row(
            *(model[key] for key in ("shape", "degree", "n", "a1")),
            f"{judged['equidistribution']:.2e}",
            f"{judged['equidistribution'] / float(model['model_equidistribution']):.2f}",
            summary["repaired_cells"],
            judged["tangled_cells"],
            judged["refused_by_gmsh"],
            f"{summary['seconds']['total']:.1f} s",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        dirichlet(Path(name))
        meshes(Path(name))
