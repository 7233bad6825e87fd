"""The method in three dimensions, against an independent model and exact maps."""

import json

import numpy as np
import pytest

import launch
from cases import reference
from cubes import SHELL_SECTOR, adapt_and_judge, cube, model_dirichlet, model_mesh, shell
from support import dataset, slope

BUMP = "1 + 3*exp(-12*((x - 0.1)^2 + (y + 0.2)^2 + z^2))"


def points(run):
    return dataset(run, "VTKHDF/Points")


def background(run):
    return dataset(run, "VTKHDF/PointData/background")


def name(row):
    return "-".join(list(row.values())[:4])


def assert_sound(summary):
    assert summary["judged"]["tangled_cells"] == summary["judged"]["refused_by_gmsh"] == 0
    return summary["judged"]


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
@pytest.mark.parametrize(
    "row", [r for r in reference("dirichlet-3d.csv") if r["n"] == "4"], ids=name
)
def test_dirichlet_errors_match_the_model(solve, row, method):
    errors = solve(model_dirichlet(row, method), 2 if row["degree"] == "3" else 0).summary["errors"]
    assert errors == pytest.approx({k: float(row[f"error_{k}"]) for k in errors}, rel=0.1)


@pytest.mark.parametrize("row", [reference("meshes-3d.csv")[k] for k in (2, 4)], ids=name)
def test_meshes_match_the_model(solve, row):
    summary = solve(model_mesh(row), 0).summary
    assert summary["min_jacobian"] > 0
    assert summary["equidistribution"] <= 2 * float(row["model_equidistribution"])


@pytest.mark.parametrize(
    ("shape", "degree", "sizes"),
    [
        ("hex", 1, [6, 12]),
        ("hex", 2, [4, 8]),
        ("hex", 4, [6, 8]),
        ("tet", 2, [4, 8]),
        ("tet", 3, [3, 6]),
    ],
)
def test_a_product_density_converges_to_its_exact_map(solve, shape, degree, sizes):
    rates, errors = np.array([0.5, -0.4, 0.3]), []
    for cells in sizes:
        config = cube("exp(0.5*x - 0.4*y + 0.3*z)", cells, shape, degree)
        run = solve(config | {"solver": {"tolerance": 1e-9}}, 0)
        exact = np.log1p((background(run) + 0.5) * np.expm1(rates)) / rates - 0.5
        errors.append(np.sqrt(np.mean((points(run) - exact) ** 2)))
    # With τ of order 1/h, q converges at the order of the degree.
    assert slope(sizes, errors) > degree - 0.25


@pytest.mark.parametrize(("shape", "cells"), [("hex", 10), ("tet", 9)])
def test_a_front_in_a_sector_of_a_shell_on_2_ranks(tmp_path, shape, cells):
    mapped = SHELL_SECTOR | {"cells": [cells] * 3, "shape": shape}
    density = "1 + 4*sech(5*(x - 1.4 + 0.3*y))^2"
    config = {"mesh": {"mapped": mapped}, "degree": 2, "adapt": {"density": density}}
    judged = assert_sound(adapt_and_judge(tmp_path, config, 2))
    assert judged["equidistribution"] < judged["equidistribution_before"] / 10
    assert judged["boundary_gap"] < 1e-4


@pytest.mark.parametrize(("shape", "cells"), [("hex", 13), ("tet", 6)])
def test_1_2_and_7_ranks_give_one_mesh_that_fills_the_cube(solve, shape, cells):
    alone, *others = (solve(cube(BUMP, cells, shape), ranks) for ranks in (0, 2, 7))
    on_walls = np.abs(background(alone)) == 0.5
    assert points(alone)[on_walls] == pytest.approx(background(alone)[on_walls], abs=1e-15)
    assert alone.summary["equidistribution"] < alone.summary["equidistribution_before"] / 10
    for run in others:
        assert np.abs(points(run) - points(alone)).max() < 1e-5


@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_the_fixed_point_finds_newtons_mesh(solve, shape):
    config = cube(BUMP, 4, shape, 3)
    fixed = solve(config | {"solver": {"method": "fixed-point"}}, 0)
    assert np.abs(points(fixed) - points(solve(config, 0))).max() < 2e-5


@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_a_periodic_box_moves_across_its_sides_on_3_ranks(solve, shape):
    config = cube("2 + sin(2*pi*(x + 0.1))*cos(2*pi*y + 1) + z", 6, shape, 3)
    config["mesh"]["periodic"] = [["left", "right"], ["bottom", "top"]]
    run = solve(config, 3)
    start, shift = background(run), points(run) - background(run)
    for axis in (0, 1):
        low, high = (np.flatnonzero(start[:, axis] == side) for side in (-0.5, 0.5))
        low, high = (side[np.lexsort(start[side].round(9).T)] for side in (low, high))
        assert shift[low] == pytest.approx(shift[high], abs=1e-14)
        assert np.abs(shift[low, axis]).max() > 0.01
    assert run.summary["equidistribution"] < run.summary["equidistribution_before"] / 10


def test_a_warm_start_from_its_own_result_stays_there_on_other_ranks(solve):
    config = cube(BUMP, 8)
    cold = solve(config, 2)
    config["adapt"]["start_from"] = cold.result
    warm = solve(config, 3)
    assert warm.summary["nonlinear_iterations"] == 1
    assert np.abs(points(warm) - points(cold)).max() < 1e-5


def test_krylov_iterations_do_not_grow_with_the_mesh(solve):
    runs = [solve(cube(shell(), cells, degree=1), 0) for cells in (16, 40)]
    coarse, fine = (max(run.summary["linear_iterations"]) for run in runs)
    assert fine <= coarse + 1


def test_the_shipped_example_is_valid(solve):
    config = json.loads((launch.ROOT / "configs/shell.json").read_text())
    assert "memory estimate" in solve(config, 0, flags=["--check"]).output
