#!/usr/bin/env python3
"""Solve with PyFR, adapt the mesh to its output with the monitor `auto`, and solve again.

    PYFR=path/to/pyfr scripts/python scripts/pyfr_loop.py FOLDER [FLOW ...]

Then refines the background uniformly until that is as accurate. PYFR_BACKEND is opencl by default.
"""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import launch
from geometries import make_mesh
from pyfr_flows import FLOWS, GAMMA, Array, Flow

# The time step, in the time that the fastest wave takes to cross the narrowest cell.
COURANT = 0.15
REFINEMENTS = [1.5, 2, 3, 4, 6]

SETTINGS = """
[backend]
precision = double
[backend-opencl]
device-id = 0
[constants]
gamma = {gamma}
[solver]
system = euler
order = 2
shock-capturing = entropy-filter
[solver-time-integrator]
scheme = rk4
controller = none
tstart = 0
tend = {flow.end_time}
dt = {step}
[solver-interfaces]
riemann-solver = hllc
[solver-interfaces-line]
flux-pts = gauss-legendre
[solver-elements-quad]
soln-pts = gauss-legendre
[soln-plugin-nancheck]
nsteps = 50
[soln-plugin-writer]
dt-out = {interval}
basedir = .
basename = flow-{{n}}
[soln-ics]
{flow.start}
"""


@dataclass
class Result:
    cells: int
    error: float
    seconds: float


def pyfr(folder: Path, *arguments: str) -> None:
    subprocess.run([os.environ.get("PYFR", "pyfr"), *arguments], cwd=folder, check=True)


def mesh_uniformly(folder: Path, flow: Flow, factor: float) -> Path:
    along, across = (round(factor * count) + 1 for count in flow.cells)
    text = f"{flow.geometry} Transfinite Curve{{1, 3}} = {along};"
    text += (
        f"Transfinite Curve{{2, 4}} = {across}; Transfinite Surface{{1}}; Recombine Surface{{1}};"
    )
    text += "".join(f'Physical Curve("side{k}") = {{{k + 1}}};' for k in range(4))
    return make_mesh(folder / "mesh.msh", text + 'Physical Surface("fluid") = {1};', 2)


def sample(values: Array, nodes: Array, at: Array, slope: int | None = None) -> Array:
    """Evaluates biquadratics `[..., 9]` on the grid of `at`, or their slopes along an axis."""
    to_powers = np.linalg.inv(np.vander(nodes, 3, increasing=True))
    tables = [np.vander(at, 3, increasing=True), np.c_[0 * at, 1 + 0 * at, 2 * at]]
    rows, columns = (tables[slope == axis] @ to_powers for axis in (1, 0))
    return rows @ values.reshape(*values.shape[:-1], 3, 3) @ columns.T


def solve(folder: Path, flow: Flow) -> Result:
    """Runs PyFR on the folder's `mesh.msh`. The error is a mean of absolute values."""
    pyfr(folder, "import", "mesh.msh", "mesh.pyfrm")
    with h5py.File(folder / "mesh.pyfrm") as file:
        nodes = np.moveaxis(file["nodes"]["location"][file["eles/quad"]["nodes"]], -1, 0)[:2]
    (at, weights), even = np.polynomial.legendre.leggauss(24), np.linspace(-1, 1, 3)
    slopes = np.array([sample(nodes, even, at, axis) for axis in (0, 1)])
    stretches = np.linalg.svd(np.moveaxis(slopes, (0, 1), (-2, -1)), compute_uv=False)
    step = COURANT * 2 * stretches.min() / flow.wave_speed
    text = SETTINGS.format(
        gamma=GAMMA, flow=flow, step=step, interval=flow.end_time / flow.snapshots
    )
    text += "".join(f"[soln-bcs-side{k}]\n{side}\n" for k, side in enumerate(flow.sides))
    (folder / "flow.ini").write_text(text)

    began = time.perf_counter()
    pyfr(folder, "run", "-b", os.environ.get("PYFR_BACKEND", "opencl"), "mesh.pyfrm", "flow.ini")
    seconds = time.perf_counter() - began
    with h5py.File(folder / f"flow-{flow.snapshots}.pyfrs") as file:
        solution = np.moveaxis(file["soln/p2-quad"][()], 1, 0)
    x, y = sample(nodes, even, at)
    errors = flow.error(x, y, sample(solution, np.polynomial.legendre.leggauss(3)[0], at))
    areas = stretches.prod(-1) * np.outer(weights, weights)
    return Result(nodes.shape[1], float(np.average(np.abs(errors), weights=areas)), seconds)


def adapt(solved: Path, folder: Path, flow: Flow) -> float:
    """Writes the folder's `mesh.msh`, and returns the seconds that it took."""
    began, names = time.perf_counter(), [f"flow-{k + 1}" for k in range(flow.snapshots)]
    for name in names:
        pyfr(solved, "export", "volume", "mesh.pyfrm", f"{name}.pyfrs", f"{name}.vtu")
    files = [str(solved / f"{name}.vtu") for name in names]
    config = {
        "mesh": {"file": str(solved / "mesh.msh")},
        "adapt": {"density": {"file": files, "monitor": "auto"}},
        "output": {"gmsh": "mesh.msh", "picture": "mesh.png"},
    }
    run = launch.run(folder, config)
    if run.code != 0:
        sys.exit(run.errors)
    return time.perf_counter() - began


def compare(folder: Path, name: str) -> None:
    def report(mesh: str, result: Result) -> Result:
        print(f"| {name} | {mesh} | {result.cells} | {result.error:.2e} | {result.seconds:.0f} |")
        sys.stdout.flush()
        return result

    flow, background = FLOWS[name], folder / "background"
    mesh_uniformly(background, flow, 1)
    first = report("background", solve(background, flow))
    seconds = adapt(background, folder / "adapted", flow)
    adapted = solve(folder / "adapted", flow)
    adapted.seconds += first.seconds + seconds
    report("adapted, with the first run", adapted)
    for factor in REFINEMENTS:
        # At a shock the error falls in proportion to the cell size, so skip what cannot suffice.
        if first.error / factor < 1.25 * adapted.error:
            finer = mesh_uniformly(folder / f"uniform-{factor}", flow, factor).parent
            if report(f"{factor} times finer", solve(finer, flow)).error <= adapted.error:
                break


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(FLOWS):
        sys.exit(f"{__doc__}\nThe flows are {', '.join(FLOWS)}.")
    print("| Flow | Mesh | Cells | Error | Seconds |\n|---|---|---|---|---|")
    for chosen in sys.argv[2:] or FLOWS:
        compare(Path(sys.argv[1]).resolve() / chosen, chosen)
