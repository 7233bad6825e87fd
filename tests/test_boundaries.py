"""Corners, holes, fixed and periodic sides, boundary layers, and changes of frame."""

import json

import meshio
import numpy as np
import pytest

import launch
from cases import annulus, square
from check_mesh import judge
from geometries import make_mesh, polygon
from support import assert_adapted, background, boundary_nodes, dataset, moved, on_file

QUADS = {"RecombineAll": 1}


def front(place, sharpness=20, height=10):
    return f"1 + {height}*sech({sharpness}*({place}))^2"


@pytest.mark.parametrize(
    ("order", "options", "ranks"), [(1, {}, 1), (2, QUADS, 3)], ids=["tri", "quad"]
)
@pytest.mark.parametrize(
    ("geometry", "density"),
    [
        ("disc", front("y - 0.3*x - 0.4", 12)),
        ("annulus", "1 + 10*exp(-20*((x - 0.7)^2 + y^2))"),
        ("plate", front("x - 0.7 - 0.3*(y - 0.5)")),
        ("plate", front("y - 0.25*x - 0.25")),
        ("windows", front("x - 0.7 - 0.3*(y - 0.65)")),
        ("ramp", front("y - (x - 0.5)", 25, 15)),
        ("step", front("x - 0.4 - y^2")),
        ("step", front("y - 0.2 - 0.5*(x - 0.6)")),
        ("ell", "1 + 20*exp(-20*((x - 0.5)^2 + (y + 0.5)^2))"),
        ("notch", "1 + 20*exp(-60*((x - 0.5)^2 + (y - 0.5)^2))"),
        ("wedge", front("y - 0.35*x")),
    ],
)
def test_fronts_hit_walls_and_corners(solve, tmp_path, geometry, density, order, options, ranks):
    source = make_mesh(tmp_path / "in.msh", geometry, order, options)
    assert_adapted(solve(on_file(source, density), ranks), density)


# A third of the airfoil's cells are in its wall layers, which keep their heights.
@pytest.mark.parametrize(("name", "gain"), [("airfoil", 3), ("ramp", 5)])
def test_the_shipped_examples_on_2_ranks(solve, tmp_path, name, gain):
    config = json.loads((launch.ROOT / f"configs/gmsh/{name}.json").read_text())
    config["mesh"]["file"] = str(make_mesh(tmp_path / "in.msh", name))
    assert_adapted(solve(config | {"output": {}}, 2), config["adapt"]["density"], gain)


def test_a_shallow_corner_without_a_name_stays(solve, tmp_path):
    corners = [(0, 0), (1, 0), (2, 0.09), (2, 1), (0, 1)]
    source = make_mesh(tmp_path / "in.msh", polygon(corners, 0.1))
    run = solve(on_file(source, "1 + x"), 2)
    still = background(run)[(moved(run) == background(run)).all(1)]
    assert sorted(map(tuple, still)) == sorted(corners)


@pytest.mark.parametrize("sides", [["bottom"], ["left", "right", "bottom", "top"]])
def test_fixed_sides_stay_on_3_ranks(solve, sides):
    config = square(front("x - 0.4*y", 12, 6), 30, degree=2)
    config["adapt"]["boundaries"] = dict.fromkeys(sides, "fixed")
    run = solve(config, 3)
    assert_adapted(run, config["adapt"]["density"], gain=20)
    for side in ["left", "right", "bottom", "top"]:
        nodes = boundary_nodes(run, side)
        assert np.array_equal(moved(run)[nodes], background(run)[nodes]) == (side in sides)


@pytest.mark.parametrize("pairs", [[["left", "right"]], [["right", "left"], ["bottom", "top"]]])
def test_a_periodic_mesh_is_the_same_after_half_a_period_on_3_ranks(solve, pairs):
    def displacement(phase):
        config = square(
            f"exp(sin(2*pi*(x + {phase})) + 0.5*cos(2*pi*(x + y + {phase})))", 44, degree=1
        )
        config["mesh"]["periodic"] = pairs
        run = solve(config, 3)
        assert_adapted(run, config["adapt"]["density"], gain=20, gap=1)
        return (moved(run) - background(run)).reshape(45, 45, 2)

    here, shifted = displacement(0), displacement(0.5)
    assert here[:, 0] == pytest.approx(here[:, -1], abs=1e-14)
    assert np.abs(here[:, 0, 0]).max() > 0.05
    assert np.roll(here[:, :-1], 22, axis=1) == pytest.approx(shifted[:, :-1], abs=1e-5)


def test_an_o_grids_seam_is_announced_or_stays_closed_on_2_ranks(solve):
    config = {"mesh": annulus(1), "adapt": {"density": "2 + sin(x + y)"}}
    assert "bottom and top coincide" in solve(config, 2).errors
    config["mesh"]["periodic"] = [["bottom", "top"]]
    run = solve(config, 2)
    assert run.errors == ""
    first, second = (moved(run)[boundary_nodes(run, name)] for name in ("bottom", "top"))
    assert first == pytest.approx(second, abs=1e-12) and np.abs(first[:, 1]).max() > 0.05


HILLS = """
For k In {0 : 20}
  Point(1 + k) = {k/10, 0.1*Cos(Pi*k/10), 0, 0.05};
EndFor
Point(30) = {2, 1, 0, 0.05}; Point(31) = {0, 1, 0, 0.05};
Spline(1) = {1 : 21}; Line(2) = {21, 30}; Line(3) = {30, 31}; Line(4) = {1, 31};
Curve Loop(1) = {1, 2, 3, -4}; Plane Surface(1) = {1};
Periodic Curve{2} = {4} Translate{2, 0, 0};
Physical Curve("in") = {4}; Physical Curve("out") = {2}; Physical Surface(1) = {1};
"""
SECTOR = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0, 0.1}; Point(3) = {2, 0, 0, 0.1};
Point(4) = {0, 1, 0, 0.1}; Point(5) = {0, 2, 0, 0.1};
Line(1) = {2, 3}; Circle(2) = {3, 1, 5}; Line(3) = {4, 5}; Circle(4) = {2, 1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Periodic Curve{3} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, Pi/2};
Physical Curve("in") = {1}; Physical Curve("out") = {3}; Physical Surface(1) = {1};
"""


@pytest.mark.parametrize(
    ("geometry", "image"),
    [(HILLS, lambda p: p + [2, 0]), (SECTOR, lambda p: p @ [[0, 1], [-1, 0]])],
    ids=["translated", "rotated"],
)
def test_a_files_periodic_sides_stay_matched_on_3_ranks(solve, tmp_path, geometry, image):
    density = "2 + sin(pi*x + 2*y)"
    run = solve(on_file(make_mesh(tmp_path / "in.msh", geometry, 2), density, refine=1), 3)
    assert_adapted(run, density, gain=20, gap=1)
    first, second = (moved(run)[boundary_nodes(run, name)] for name in ("in", "out"))
    assert np.linalg.norm(image(first)[:, None] - second, axis=2).min(1).max() < 1e-9


@pytest.mark.parametrize(("shape", "degree"), [("quad", 1), ("quad", 3), ("tri", 2)])
def test_a_boundary_layer_keeps_its_grading_on_2_ranks(solve, shape, degree):
    radius = "(1 + 2*(exp(9*s) - 1)/(exp(9) - 1))"
    mapped = {
        "x": f"{radius}*cos(2*t)",
        "y": f"{radius}*sin(2*t)",
        "cells": [38, 30],
        "shape": shape,
    }
    density = front("x - 0.3*y - 0.3", 3, 3)
    config = {"mesh": {"mapped": mapped}, "degree": degree, "adapt": {"density": density}}
    kept = solve(config, 2)
    assert_adapted(kept, density, gain=1.5)
    assert 1 / 1.3 < kept.summary["first_height"]["min"] < kept.summary["first_height"]["max"] < 1.3
    assert max(kept.summary["shape_linear_iterations"]) < 100

    config["adapt"]["layers"] = "free"
    run = solve(config, 2)
    assert_adapted(run, density)
    assert dataset(run, "VTKHDF/CellData/aspect_ratio").max() > 1000
    assert dataset(run, "VTKHDF/CellData/equidistribution") == pytest.approx(1, abs=0.5)
    assert max(run.summary["linear_iterations"]) < 100


def test_a_straight_boundary_layer_is_curved_with_its_wall_on_2_ranks(solve, tmp_path):
    layers = SECTOR.split("Periodic")[0] + (
        "Transfinite Curve{1, 3} = 36 Using Progression 1.25; Transfinite Curve{2, 4} = 16;"
        "Transfinite Surface{1}; Recombine Surface{1};"
    )
    run = solve(on_file(make_mesh(tmp_path / "in.msh", layers), "1", 3), 2)
    assert judge(run.result, "1")["tangled_cells"] == 0
    assert np.linalg.norm(moved(run), axis=1).min() == pytest.approx(1, abs=1e-7)


def curved_front(x, y):
    return front(f"{x} - 0.45 - {y}^2", 12, 6)


@pytest.fixture(scope="module", params=[("step", 1), ("plate", 2)], ids=["step", "plate"])
def plain(request, tmp_path_factory):
    """A run on the mesh `in.msh` of its folder, as Gmsh made it."""
    folder = tmp_path_factory.mktemp("plain")
    source = make_mesh(folder / "in.msh", *request.param, {"MshFileVersion": 2.2})
    run = launch.run(folder, on_file(source, curved_front("x", "y")), 2)
    assert run.code == 0, run.errors
    return run


@pytest.mark.parametrize(
    ("scale", "shift", "degrees"), [(1e-6, 0, 0), (1e6, 0, 0), (1e4, 5e6, 0), (1, 0, 30)]
)
def test_units_position_and_rotation_do_not_matter(solve, tmp_path, plain, scale, shift, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, mesh = np.array([[cos, sin], [-sin, cos]]), meshio.read(plain.folder / "in.msh", "gmsh")
    mesh.points[:, :2] = scale * mesh.points[:, :2] @ turn + shift
    meshio.write(tmp_path / "other.msh", mesh, "gmsh22")
    x, y = (f"((({a})*(x - {shift}) + ({b})*(y - {shift}))/{scale})" for a, b in turn)
    other = solve(on_file(tmp_path / "other.msh", curved_front(x, y)), 2)
    assert (moved(other) - shift) @ turn.T / scale == pytest.approx(moved(plain), abs=1e-5)
