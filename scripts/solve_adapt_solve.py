#!/usr/bin/env python3
"""Solve with scikit-fem, adapt the mesh to the solution, and solve again.

    scripts/python scripts/solve_adapt_solve.py FOLDER

The problem is -laplace(u) = f on the unit square, where u has a thin curved layer.
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import meshio
import numpy as np
import skfem
from numpy.typing import NDArray
from skfem.models.poisson import laplace

import launch

Array = NDArray[np.float64]
SHARPNESS = 60
CELLS = 60


def exact(at: Array) -> Array:
    return np.tanh(SHARPNESS * (at[1] - 0.5 - 0.2 * np.sin(4 * at[0])))


def source(at: Array) -> Array:
    u, slope, bend = exact(at), 0.8 * np.cos(4 * at[0]), 3.2 * np.sin(4 * at[0])
    return SHARPNESS * (1 - u**2) * (2 * SHARPNESS * u * (1 + slope**2) - bend)


def solve(mesh: Any) -> tuple[Array, float]:
    """The solution at the vertices, and its L2 error."""
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=10)
    load = skfem.LinearForm(lambda v, w: source(w.x) * v).assemble(basis)
    system = skfem.condense(laplace.assemble(basis), load, x=exact(mesh.p), D=basis.get_dofs())
    u = skfem.solve(*system)
    square = skfem.Functional(lambda w: (w.u - exact(w.x)) ** 2)
    return u, float(np.sqrt(square.assemble(basis, u=basis.interpolate(u))))


def adapt(folder: Path, mesh: Any, u: Array) -> Any:
    points, cells = np.c_[mesh.p.T, np.zeros(len(u))], [("triangle", mesh.t.T)]
    tags = {f"gmsh:{kind}": [np.ones(mesh.nelements, int)] for kind in ("physical", "geometrical")}
    meshio.Mesh(points, cells, cell_data=tags).write(folder / "background.msh", "gmsh22")
    meshio.Mesh(points, cells, {"u": u}).write(folder / "solution.vtu")
    density = {"file": "solution.vtu", "field": "u", "monitor": "auto"}
    config = {
        "mesh": {"file": "background.msh"},
        "adapt": {"density": density, "transfer": ["u"]},
        "output": {"gmsh": "adapted.msh"},
    }
    run = launch.run(folder, config, ranks=2)
    if run.code != 0:
        sys.exit(run.errors)
    adapted = meshio.read(folder / "adapted.msh", "gmsh")
    return skfem.MeshTri(adapted.points[:, :2].T.copy(), adapted.cells_dict["triangle"].T.copy())


def main(folder: Path) -> list[float]:
    folder.mkdir(parents=True, exist_ok=True)
    uniform = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, CELLS + 1)] * 2)
    first = solve(uniform)
    adapted = adapt(folder, uniform, first[0])
    results = {"uniform": (uniform, *first), "adapted": (adapted, *solve(adapted))}

    figure, axes = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
    for panel, (name, (mesh, u, error)) in zip(axes, results.items()):
        title = f"{name}: {len(u)} unknowns, L2 error {error:.1e}"
        print(title)
        panel.tripcolor(*mesh.p, mesh.t.T, u, cmap="coolwarm", edgecolors="k", linewidth=0.15)
        panel.set(title=title, aspect="equal")
        panel.axis("off")
    figure.savefig(folder / "solve-adapt-solve.png", dpi=110)
    return [error for _, _, error in results.values()]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
