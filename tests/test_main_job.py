"""A grid and a formula in, an adapted mesh out, on any number of ranks."""

import json
import re
import subprocess

import matplotlib.image
import numpy as np
import pytest
from scipy.optimize import newton
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

from cases import dirichlet, ring, square
from check_mesh import judge
from launch import PROGRAM, ROOT
from support import (
    assert_adapted,
    assert_fills_the_square,
    background,
    dataset,
    difference,
    moved,
    slope,
)

BUMP = "1 + 3*exp(-20*((x - 0.1)^2 + y^2))"


def test_the_shipped_ring_on_4_ranks(solve):
    config = json.loads((ROOT / "configs/ring.json").read_text())
    run = solve(config | {"output": {"picture": "ring.png"}}, 4)
    verdict, summary = assert_adapted(run, ring(), gap=1e-12), run.summary
    assert verdict["equidistribution"] <= 5.5e-4
    assert summary["equidistribution"] == pytest.approx(verdict["equidistribution"], rel=0.02)
    assert (summary["status"], summary["ranks"], summary["cells"]) == ("converged", 4, 10000)
    assert (summary["trace_unknowns"], summary["repaired_cells"]) == (4 * 2 * 100 * 101, 0)
    stages = [*summary["stages"], summary]
    assert max(max(stage["linear_iterations"]) for stage in stages) <= 40
    assert len(summary["peak_memory_mb"]) == 4
    steps = re.findall(r"^ +\d+ +\S+e\S+ +\S+ +\d+ +\S+ s", run.output, re.MULTILINE)
    assert len(steps) == sum(stage["nonlinear_iterations"] for stage in stages)

    picture = matplotlib.image.imread(run.folder / "ring.png")
    assert picture.shape == (1600, 1600, 4)
    assert picture[780:820, 1172:1212, 1].mean() < 0.5 < picture[780:820, 780:820, 1].mean()


@pytest.mark.parametrize(
    "config",
    [square(ring(), 100), square(ring(20, 0.4), 20, "tri", 3), square(BUMP, 45, "tri", 2)],
    ids=["ring", "repaired across ranks", "odd grid"],
)
def test_1_2_3_and_7_ranks_give_the_same_mesh(solve, config):
    alone = solve(config)
    for ranks in (2, 3, 7):
        run = solve(config, ranks)
        assert difference(run, alone) < 1e-5
        for name in ("Connectivity", "Offsets", "PointData/background"):
            assert np.array_equal(dataset(run, f"VTKHDF/{name}"), dataset(alone, f"VTKHDF/{name}"))


def test_a_small_case_on_64_ranks(solve):
    config = square(BUMP, 16, degree=2) | {"output": {"picture": "p.png", "gmsh": "m.msh"}}
    many, alone = solve(config, 64), solve(config)
    assert difference(many, alone) < 1e-5
    assert min(many.summary["cells_per_rank"]) > 0


@pytest.mark.parametrize(("shape", "cells"), [("quad", [2, 1]), ("tri", [1, 1])])
def test_two_cells_on_3_ranks(solve, shape, cells):
    config = {
        "mesh": {"rectangle": {"cells": cells, "shape": shape}},
        "adapt": {"density": "1 + x"},
        "output": {"picture": "p.png", "gmsh": "m.msh"},
    }
    run = solve(config, 3)
    assert_adapted(run, "1 + x")
    assert difference(run, solve(config)) < 1e-8


@pytest.mark.parametrize("preconditioner", ["two-level", "block-jacobi"])
@pytest.mark.parametrize(
    ("method", "krylov"), [("newton", "gmres"), ("fixed-point", "gmres"), ("fixed-point", "cg")]
)
def test_every_solver_finds_the_same_mesh_on_2_ranks(solve, method, krylov, preconditioner):
    solver = {"method": method, "linear": {"method": krylov, "preconditioner": preconditioner}}
    run = solve(square(BUMP, 16) | {"solver": solver}, 2)
    assert difference(run, solve(square(BUMP, 16))) < 1e-5
    assert (max(run.summary["linear_iterations"]) > 15) == (preconditioner == "block-jacobi")


@pytest.mark.parametrize("config", [square(BUMP, 8), dirichlet("", 8, "tri", 2)])
def test_cg_is_refused_for_newton(refused, config):
    refused(config | {"solver": {"linear": {"method": "cg"}}}, '"cg"', "nonsymmetric", "gmres")


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("shape", ["tri", "quad"])
def test_vtk_finds_the_right_areas_on_2_ranks(solve, shape, degree):
    still = solve(square("7", 3, shape, degree), 2)
    assert np.abs(moved(still) - background(still)).max() < 1e-14
    reader, sizes = vtkHDFReader(), vtkCellSizeFilter()
    reader.SetFileName(still.result)
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    areas = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Area"))
    assert areas == pytest.approx(np.full(len(areas), 1 / len(areas)))
    assert len(areas) == (9 if shape == "quad" else 18)
    assert len(moved(still)) == (3 * degree + 1) ** 2

    run = solve(square(BUMP, 12, shape, degree), 2)
    assert abs(assert_adapted(run, BUMP)["area_change"]) < 1e-9
    assert_fills_the_square(run)


@pytest.mark.parametrize(
    ("shape", "degree", "order", "cap"),
    [
        ("quad", 1, 1.5, 1e-3),
        ("quad", 2, 1.9, 2e-5),
        ("quad", 3, 2.9, 1e-6),
        ("tri", 1, 1.5, 1e-3),
        ("tri", 2, 1.9, 2e-5),
        ("tri", 3, 2.9, 1e-6),
    ],
)
def test_a_product_density_converges_to_its_exact_map(solve, shape, degree, order, cap):
    sizes, errors = [8, 16, 32], []
    for cells in sizes:
        config = square("(2 + x)*(3 + cos(2*pi*y))", cells, shape, degree)
        run = solve(config | {"solver": {"tolerance": 1e-8}})
        x, y = background(run).T
        exact_x = np.sqrt(2.25 + 4 * (x + 0.5)) - 2
        exact_y = newton(lambda t, y=y: t + np.sin(2 * np.pi * t) / (6 * np.pi) - y, y, tol=1e-13)
        errors.append(np.sqrt(np.mean((moved(run) - np.c_[exact_x, exact_y]) ** 2)))
    assert slope(sizes, errors) > order
    assert errors[-1] < cap


def test_the_file_describes_itself(solve):
    run = solve(square(BUMP, 5), 2)
    assert dataset(run, "mahdg/format_version") == 1
    assert json.loads(dataset(run, "mahdg/config"))["adapt"]["density"] == BUMP
    assert list(dataset(run, "mahdg/boundary_names")) == [b"bottom", b"right", b"top", b"left"]
    assert np.bincount(dataset(run, "mahdg/boundary_faces")[:, 2]).tolist() == [5, 5, 5, 5]
    shares = dataset(run, "VTKHDF/CellData/equidistribution")
    assert shares.std() == pytest.approx(judge(run.result, BUMP)["equidistribution"], rel=0.01)


@pytest.mark.parametrize(
    ("shape", "aspect", "skew"),
    [("quad", 2, 0), ("tri", 2.484, 1 - np.degrees(np.arctan(0.5)) / 60)],
)
def test_quality_measures_of_known_cells(solve, shape, aspect, skew):
    mesh = {"rectangle": {"max": [2, 1], "cells": [3, 3], "shape": shape}}
    run = solve({"mesh": mesh, "adapt": {"density": 1}})
    expected = {"aspect_ratio": aspect, "skew": skew, "scaled_jacobian": 1, "min_jacobian": 1}
    for name, value in expected.items():
        assert dataset(run, f"VTKHDF/CellData/{name}") == pytest.approx(value, abs=1e-3)


def test_flags(solve):
    def printed(flag):
        return subprocess.run([PROGRAM, flag], capture_output=True, text=True, timeout=60).stdout

    assert re.fullmatch(r"mahdg-mpi \d+\.\d+\.\d+\n", printed("--version"))
    assert "--resume" in printed("--help")
    assert printed("--schema") == (ROOT / "configs/schema.json").read_text()
    assert solve(square(BUMP, 5), 2, flags=["--quiet"]).output == ""
    assert solve(square(BUMP, 5), 0).summary["ranks"] == 1
