#!/usr/bin/env python3
"""Solve with scikit-fem, adapt the mesh to the solution, and solve again.

The problem is -laplace(u) = f on the unit square or cube, where u has a curved layer that is about
two cells thick.
"""

import argparse
import sys
from dataclasses import dataclass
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


@dataclass
class Layer:
    """u = tanh(sharpness * height), over a wavy line or surface."""

    sharpness: float

    def exact(self, at: Array) -> Array:
        height = at[1] - 0.5 - 0.2 * np.sin(4 * at[0]) - 0.1 * np.cos(3 * at[2:]).sum(0)
        u: Array = np.tanh(self.sharpness * height)
        return u

    def source(self, at: Array) -> Array:
        u, x, z = self.exact(at), at[0], at[2:]
        slope = 1 + (0.8 * np.cos(4 * x)) ** 2 + ((0.3 * np.sin(3 * z)) ** 2).sum(0)
        bend = 3.2 * np.sin(4 * x) + 0.9 * np.cos(3 * z).sum(0)
        f: Array = self.sharpness * (1 - u**2) * (2 * self.sharpness * u * slope - bend)
        return f

    def solve(self, mesh: Any) -> tuple[Array, float]:
        """The solution at the vertices, and its L2 error."""
        basis = skfem.Basis(mesh, mesh.elem(), intorder=10 if mesh.dim() == 2 else 7)
        load = skfem.LinearForm(lambda v, w: w.f * v)
        at = np.asarray(basis.global_coordinates())
        stiffness = laplace.assemble(skfem.Basis(mesh, mesh.elem(), intorder=1))
        rhs = load.assemble(basis, f=self.source(at))
        u = skfem.solve(*skfem.condense(stiffness, rhs, x=self.exact(mesh.p), D=basis.get_dofs()))
        return u, float(np.sqrt(np.sum(basis.dx * (basis.interpolate(u) - self.exact(at)) ** 2)))


def adapt(folder: Path, mesh: Any, u: Array) -> Any:
    kind, corners = "triangle" if mesh.dim() == 2 else "tetra", mesh.oriented().t.T
    points, cells = np.c_[mesh.p.T, np.zeros(len(u))][:, :3], [(kind, corners)]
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
    return type(mesh)(adapted.points[:, : mesh.dim()].T.copy(), adapted.cells_dict[kind].T.copy())


def shown(mesh: Any) -> Any:
    """The triangles of the square, or of the cube's face z = 1."""
    if mesh.dim() == 2:
        return mesh.t.T
    return mesh.facets[:, np.isclose(mesh.p[2, mesh.facets], 1).all(0)].T


def main(folder: Path, dimension: int = 2, cells: int = 60) -> list[float]:
    folder.mkdir(parents=True, exist_ok=True)
    layer, simplices = Layer(cells), skfem.MeshTri if dimension == 2 else skfem.MeshTet
    uniform = simplices.init_tensor(*[np.linspace(0, 1, cells + 1)] * dimension)
    first = layer.solve(uniform)
    adapted = adapt(folder, uniform, first[0])
    results = {"uniform": (uniform, *first), "adapted": (adapted, *layer.solve(adapted))}

    figure, axes = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
    for panel, (name, (mesh, u, error)) in zip(axes, results.items()):
        title = f"{name}: {len(u)} unknowns, L2 error {error:.1e}"
        print(title)
        panel.tripcolor(
            *mesh.p[:2], shown(mesh), u, cmap="coolwarm", edgecolors="k", linewidth=0.15
        )
        panel.set(title=title, aspect="equal")
        panel.axis("off")
    figure.savefig(folder / "solve-adapt-solve.png", dpi=110)
    return [error for _, _, error in results.values()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dimension", type=int, choices=(2, 3), default=2)
    parser.add_argument("--cells", type=int, help="along each side: 60 in 2D and 20 in 3D")
    given = parser.parse_args()
    main(given.folder, given.dimension, given.cells or {2: 60, 3: 20}[given.dimension])
