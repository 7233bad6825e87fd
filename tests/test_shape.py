"""Meshes that a solver can use: within the limits on any geometry, as Gmsh sees them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from scipy.spatial import KDTree

from cases import square
from check_pair import judge
from geometries import make_mesh, polygon
from geometry_sweep import adapt, breaches, interpolation_error
from obstacles import random_obstacle
from support import background, boundary_nodes, dataset, difference, moved, on_file

CASES = Path(__file__).parent / "cases"
on_1_and_3_ranks = pytest.mark.parametrize("ranks", [1, 3])


@pytest.fixture
def case(solve, tmp_path):
    """Runs a folder of `cases`, checks the default limits, and gives the run and Gmsh's verdict."""

    def run(name, ranks, contrast, order=None, **keys):
        config = json.loads((CASES / name / "case.json").read_text())
        config["output"] = {"gmsh": "out.msh", "picture": "out.png"}
        config["adapt"] |= keys
        source = tmp_path / "mesh.msh"
        if (CASES / name / "mesh.geo").exists():
            geometry = (CASES / name / "mesh.geo").read_text()
            make_mesh(source, geometry, order or 1)
        elif (CASES / name / "make.py").exists():
            subprocess.run([sys.executable, CASES / name / "make.py"], cwd=tmp_path, check=True)
        else:
            shutil.copy(solve(config | {"adapt": {"density": 1}}, 0).folder / "out.msh", source)
        if "file" in config["mesh"]:
            config["mesh"]["file"] = str(source)
        done = solve(config, ranks)
        assert done.summary["status"] == "converged"
        if contrast is None:
            return done, {}
        verdict = judge(str(source), str(done.folder / "out.msh"), config["adapt"]["density"])
        assert breaches(verdict, contrast, done.summary["degree"]) == []
        assert done.summary["stretch"]["max"] == pytest.approx(verdict["stretch_worst"], rel=0.05)
        return done, verdict

    return run


def fall(verdict):
    return verdict["equidistribution_before"] / verdict["equidistribution"]


def triangles(run, points):
    """The areas and the centres of the linear triangles of a run."""
    corners = points[dataset(run, "VTKHDF/Connectivity").reshape(-1, 3)]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2, corners.mean(1)


@on_1_and_3_ranks
@pytest.mark.parametrize(("order", "gap"), [(1, 1e-3), (3, 1e-4)])
def test_cells_do_not_wrap_around_a_hole(case, ranks, order, gap):
    run, verdict = case("hole_wraps_cells", ranks, 7, order)
    assert verdict["stretch_99"] <= 7 and verdict["boundary_gap"] <= gap
    assert verdict["equidistribution"] <= 0.08
    assert run.summary["nonlinear_iterations"] == 0 < run.summary["shape_iterations"] <= 30
    assert run.summary["limited_by"] == [] and run.errors == ""


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("name", "contrast", "most"), [("coarse_ring_contorted", 21, 0.1), ("coast_inlet", 4, 0.07)]
)
def test_the_density_is_met(case, ranks, name, contrast, most):
    assert case(name, ranks, contrast)[1]["equidistribution"] <= most


@on_1_and_3_ranks
@pytest.mark.parametrize(
    ("name", "contrast", "gain", "limit"),
    [
        ("nozzle_throat", 9, 1.7, "boundary"),
        ("cascade_blade", 6, 2.3, "layers"),
        ("first_cell_height", 9, 3.5, "layers"),
        ("separate_pieces", 4, 1.5, "boundary"),
    ],
)
def test_the_peak_gains_and_the_limit_is_named(case, ranks, name, contrast, gain, limit):
    run, verdict = case(name, ranks, contrast)
    assert verdict["gain_at_peak"] >= gain and limit in run.summary["limited_by"]
    assert ("limited by" in run.errors and "near (" in run.errors) == (fall(verdict) < 2)
    heights = run.summary["first_height"]
    assert min(heights["min"], 1) == pytest.approx(verdict["first_height_least"], abs=0.01)
    assert max(heights["max"], 1) == pytest.approx(verdict["first_height_most"], abs=0.01)


@on_1_and_3_ranks
def test_layers_on_a_fixed_plate_stay(case, ranks):
    run, verdict = case("fixed_wall_no_mesh", ranks, 6)
    plate = boundary_nodes(run, "plate")
    assert np.array_equal(moved(run)[plate], background(run)[plate])
    assert verdict["gain_at_peak"] >= 2.3


@on_1_and_3_ranks
def test_layers_on_a_fixed_wall_stay_square(case, ranks):
    assert case("fixed_wall_shear", ranks, 6)[1]["skew_worst"] <= 0.7


def test_free_layers_follow_the_density(case):
    run = case("first_cell_height", 1, None, layers="free")[0]
    assert run.summary["first_height"]["min"] > 1.4 and run.summary["equidistribution"] < 0.05


@on_1_and_3_ranks
def test_max_skew_holds(case, ranks):
    run, verdict = case("oblique_shock_skew", ranks, 9, max_skew=0.6)
    assert verdict["skew_worst"] <= 0.6 and verdict["gain_at_peak"] >= 2
    assert run.summary["skew"]["max"] <= 0.6 and run.summary["before"]["skew"]["max"] < 1e-9


@pytest.mark.parametrize(("shape", "degree"), [("tri", 1), ("quad", 2)])
def test_max_stretch_holds_and_is_named_on_2_ranks(solve, shape, degree):
    config = square("1 + 20*sech(15*x)^2", 20, shape, degree)
    config["adapt"]["max_stretch"] = 1.5
    run = solve(config, 2)
    assert 1.3 < dataset(run, "VTKHDF/CellData/stretch").max() <= 1.5
    assert "stretch" in run.summary["limited_by"] and "adapt.max_stretch" in run.errors


@on_1_and_3_ranks
def test_an_inclusion_keeps_its_outline(case, ranks):
    run, verdict = case("interface_moves", ranks, 6)
    assert verdict["group_volume_change"] < 1e-12 and fall(verdict) >= 1.25
    radius = [np.abs(points - 0.5).max(1) for points in (background(run), moved(run))]
    outline = np.abs(radius[0] - 0.1) < 1e-12
    assert radius[1][outline] == pytest.approx(0.1, abs=1e-12)
    assert np.abs(moved(run) - background(run))[outline].max() > 1e-3


@pytest.mark.parametrize(
    ("keys", "stays"),
    [
        ({"interfaces": "fixed"}, True),
        ({"interfaces": "free", "boundaries": {"interface": "fixed"}}, True),
        ({"interfaces": "free"}, False),
        ({"boundaries": {"interface": "free"}}, False),
    ],
    ids=str,
)
def test_an_interface_may_be_fixed_or_free_on_2_ranks(case, keys, stays):
    run, verdict = case("interface_moves", 2, 6, **keys)
    outline = np.abs(np.abs(background(run) - 0.5).max(1) - 0.1) < 1e-12
    assert np.array_equal(moved(run)[outline], background(run)[outline]) == stays
    assert (verdict["group_volume_change"] > 0.5) != stays


def test_only_an_interface_can_be_free(refused):
    config = square("1 + x^2", 4)
    config["adapt"]["boundaries"] = {"top": "free"}
    refused(config, '"top"', "interface")


def test_an_embedded_curve_and_point_stay_on_3_ranks(solve, tmp_path):
    geometry = polygon([(0, 0), (1, 0), (1, 1), (0, 1)], 0.07) + (
        "Point(50) = {0.2, 0.4, 0, 0.07}; Point(51) = {0.8, 0.4, 0, 0.07}; Line(50) = {50, 51};"
        "Point(52) = {0.4, 0.7, 0, 0.07}; Curve{50} In Surface{1}; Point{52} In Surface{1};"
        'Physical Curve("wire") = {50}; Physical Point("gauge") = {52}; Physical Surface(9) = {1};'
    )
    run = solve(on_file(make_mesh(tmp_path / "in.msh", geometry, 2), "1 + 2*x + y"), 3)
    (x, y), shift = background(run).T, moved(run) - background(run)
    wire, gauge = (np.abs(y - 0.4) < 1e-12) & (0.199 < x) & (x < 0.801), (x == 0.4) & (y == 0.7)
    assert np.abs(shift[wire, 1]).max() < 1e-12 and np.abs(shift[wire, 0]).max() > 0.005
    assert (np.abs(shift[wire, 0]) < 1e-12).sum() == 2 and shift[gauge].tolist() == [[0, 0]]
    assert run.summary["equidistribution"] < run.summary["equidistribution_before"] / 3


@on_1_and_3_ranks
def test_twins_on_a_crack_stay_together(case, ranks):
    run, verdict = case("crack_faces_part", ranks, 11)
    twins = KDTree(background(run)).query_pairs(1e-12, output_type="ndarray")
    first, second = moved(run)[twins.T]
    assert len(twins) >= 7 and first == pytest.approx(second, abs=1e-14)
    assert np.abs(first - background(run)[twins[:, 0]]).max() > 0.01 and fall(verdict) > 5


@on_1_and_3_ranks
def test_sides_named_as_a_periodic_pair_match(case, ranks):
    run, verdict = case("periodic_by_name", ranks, 6)
    left, right = (moved(run)[boundary_nodes(run, f"periodic_0_{side}")] for side in "lr")
    assert KDTree(left + [1, 0]).query(right)[0].max() < 1e-9 and fall(verdict) > 5


def test_named_sides_that_do_not_match_slide_with_a_warning(solve, tmp_path):
    geometry = polygon([(0, 0), (1, 0), (1, 1.3), (0, 1)], 0.2) + (
        'Physical Curve("periodic-a-l") = {4}; Physical Curve("periodic-a-r") = {2};'
        "Physical Surface(1) = {1};"
    )
    run = solve(on_file(make_mesh(tmp_path / "in.msh", geometry), "1 + y"))
    assert '"periodic-a-l" and "periodic-a-r"' in run.errors
    assert moved(run)[boundary_nodes(run, "periodic-a-r"), 0] == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("radius", ["(1 + s)", "(0.2 + s)"])
def test_rotated_sides_of_a_grid_move_and_match_on_3_ranks(solve, radius):
    sector = {"x": f"{radius}*cos(pi*t/2)", "y": f"{radius}*sin(pi*t/2)", "cells": [10, 16]}
    mesh = {"mapped": sector, "periodic": [["bottom", "top"]]}
    run = solve({"mesh": mesh, "degree": 2, "adapt": {"density": "2 + sin(4*atan2(y, x))"}}, 3)
    first, second = (moved(run)[boundary_nodes(run, name)] for name in ("bottom", "top"))
    assert first @ [[0, 1], [-1, 0]] == pytest.approx(second, abs=1e-12)
    assert np.abs(np.arctan2(first[:, 1], first[:, 0])).min() > 0.02
    assert run.summary["equidistribution"] < run.summary["equidistribution_before"] / 10


@on_1_and_3_ranks
@pytest.mark.parametrize("sizes", ["carried", "in-place"])
def test_refinement_stays_in_place_or_its_loss_is_announced(case, ranks, sizes):
    run = case("refinement_dragged_away", ranks, 9, sizes=sizes)[0]
    places = np.c_[np.full(50, 3), np.linspace(0.01, 0.99, 50)]
    before, after = (
        np.median(areas[KDTree(centres).query(places)[1]])
        for areas, centres in (triangles(run, background(run)), triangles(run, moved(run)))
    )
    assert (after < before) == (sizes == "in-place") != ("in-place" in run.errors)


@on_1_and_3_ranks
def test_a_wrong_count_of_physical_names_is_a_warning(case, ranks):
    assert "announces 2 names and holds 1" in case("physical_names_count", ranks, None)[0].errors


@on_1_and_3_ranks
def test_the_picture_of_a_far_field_has_a_close_up(case, ranks):
    picture = matplotlib.image.imread(case("picture_far_field", ranks, 6)[0].folder / "out.png")
    is_dense = (picture[..., 0] > 0.6) & (picture[..., 1] < 0.5)
    assert picture.shape == (800, 1600, 4)
    assert is_dense[:, :800].sum() < 50 and is_dense[:, 800:].sum() > 2000


@pytest.mark.parametrize("seed", range(1000, 1006))
def test_a_sample_of_the_geometry_sweep_on_2_ranks(tmp_path, seed):
    obstacle = random_obstacle(seed)
    run, verdict = adapt(obstacle, tmp_path, 2)
    assert run.code == 0 and breaches(verdict, obstacle.contrast, obstacle.degree) == []
    before, after = (
        interpolation_error(tmp_path / name, obstacle.solution) for name in ("in.msh", "out.msh")
    )
    assert after < before and verdict["group_volume_change"] < 1e-3
    if obstacle.kind in ("hole", "step", "coast"):
        assert verdict["stretch_99"] < obstacle.contrast and fall(verdict) >= 5


def test_the_optimisation_gives_one_mesh_on_1_2_and_7_ranks(solve, tmp_path):
    config = on_file(make_mesh(tmp_path / "in.msh", "windows"), "1 + 6*sech(12*(x - 0.8))^2")
    alone = solve(config)
    assert max(alone.summary["shape_linear_iterations"]) < 20
    for ranks in (2, 7):
        assert difference(solve(config, ranks), alone) < 1e-6


def test_the_optimisation_obeys_max_iterations(solve, tmp_path):
    config = on_file(make_mesh(tmp_path / "in.msh", "step"), "1 + 5*sech(20*(x - 0.4))^2")
    summary = solve(config | {"solver": {"max_iterations": 2}}, code=3).summary
    assert (summary["status"], summary["shape_iterations"]) == ("failed", 2)
