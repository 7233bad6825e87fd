#!/usr/bin/env python3
"""Solve Burgers' equation with scikit-fem, on a fixed mesh and on one that follows the front.

    moving_front.py [PICTURE.png]

The equation is u_t + u (a . grad u) = viscosity laplace(u), on the unit square.
"""

import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import skfem
from numpy.typing import NDArray
from skfem.helpers import dot, grad

import mahdg

Array = NDArray[np.float64]
DIRECTION = np.array([0.8, 0.6])
VISCOSITY = 0.004
MONITOR = "auto"


def exact(at: Array, time: float) -> Array:
    ahead = np.tensordot(DIRECTION, at, 1) - 0.4 - time / 2
    return (1 - np.tanh(ahead / (4 * VISCOSITY))) / 2


def advance(mesh: Any, u: Array, time: float, step: float) -> Array:
    """One step of the Crank-Nicolson method, linearised about u."""

    def spatial(new: Any, v: Any, w: Any) -> Any:
        along = [np.tensordot(DIRECTION, grad(field), 1) for field in (new, w.u)]
        return (w.u * along[0] + new * along[1]) * v + VISCOSITY * dot(grad(new), grad(v))

    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    matrix = skfem.BilinearForm(lambda new, v, w: new * v + step / 2 * spatial(new, v, w))
    load = skfem.LinearForm(lambda v, w: w.u * v - step / 2 * VISCOSITY * dot(grad(w.u), grad(v)))
    system = [form.assemble(basis, u=basis.interpolate(u)) for form in (matrix, load)]
    return skfem.solve(*skfem.condense(*system, x=exact(mesh.p, time + step), D=basis.get_dofs()))


def error(mesh: Any, u: Array, time: float) -> float:
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=10)
    square = skfem.Functional(lambda w: (w.u - exact(w.x, time)) ** 2)
    return float(np.sqrt(square.assemble(basis, u=basis.interpolate(u))))


def solve(moves: bool, cells: int, steps: int, end: float) -> list[tuple[Any, Array, float]]:
    """The mesh, the solution and the time after each step."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    mover = mahdg.Mover(mesh.p.T, {"triangle": mesh.t.T})
    # Each mesh shows the initial front more sharply to the next.
    for _ in range(3 if moves else 0):
        result = mover.adapt(exact(mesh.p, 0), monitor=MONITOR)
        mesh = skfem.MeshTri(result.points.T.copy(), mesh.t)
    u, states = exact(mesh.p, 0), []
    for time in np.arange(steps) * end / steps:
        if moves:
            result = mover.adapt(u, monitor=MONITOR, fields={"u": u})
            mesh, u = skfem.MeshTri(result.points.T.copy(), mesh.t), result.fields["u"]
        u = advance(mesh, u, time, end / steps)
        states.append((mesh, u, time + end / steps))
    return states


def main(picture: str | None, cells: int = 32, steps: int = 120, end: float = 1.2) -> list[float]:
    """Returns the L2 errors at the end, on the fixed mesh and on the moving one."""
    fixed, moving = (solve(moves, cells, steps, end) for moves in (False, True))
    errors = [error(*states[-1]) for states in (fixed, moving)]
    print(f"L2 error: {errors[0]:.2e} on the fixed mesh, {errors[1]:.2e} on the moving mesh")
    if picture:
        shown = [("moving", moving[0]), ("moving", moving[-1]), ("fixed", fixed[-1])]
        figure, axes = plt.subplots(1, 3, figsize=(12, 4.3), layout="constrained")
        for panel, (name, (mesh, u, time)) in zip(axes, shown):
            colours = {"cmap": "coolwarm", "vmin": -0.3, "vmax": 1.3}
            panel.tripcolor(*mesh.p, mesh.t.T, u, edgecolors="k", linewidth=0.2, **colours)
            panel.set_title(f"{name}, t = {time:.2f}: L2 error {error(mesh, u, time):.1e}")
            panel.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
        figure.savefig(picture, dpi=100)
    return errors


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
