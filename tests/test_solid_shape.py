"""Solid meshes that a solver can use: within the limits for every shape, as Gmsh sees them."""

import json
from pathlib import Path

import numpy as np
import pytest

from check_pair import judge
from geometries import make_mesh, solid
from geometry_sweep import breaches
from solids import CONTRAST, random_solid
from support import dataset, on_file

CASES = Path(__file__).parent / "cases"
FRONT = "1 + 5*sech(4*(x + 0.3*y - 0.6))^2"

# Hexahedra, prisms beside them, and tetrahedra on top of both, which pyramids join to the first.
MIXTURE = (
    'SetFactory("OpenCASCADE");'
    "Rectangle(1) = {0, 0, 0, 0.5, 1}; Rectangle(2) = {0.5, 0, 0, 0.5, 1};"
    "Coherence; Transfinite Curve{:} = 4; Transfinite Surface{1}; Recombine Surface{1};"
    "Extrude{0, 0, 0.4}{ Surface{1, 2}; Layers{2}; Recombine; }"
    "top() = Surface In BoundingBox{-1, -1, 0.39, 2, 2, 0.41};"
    "Extrude{0, 0, 0.5}{ Surface{top()}; } Mesh.MeshSizeMax = 0.3;"
)
HOLLOW = solid(
    "Box(1) = {0, 0, 0, 1.5, 1, 1}; Sphere(2) = {0.75, 0.5, 0.5, 0.25};"
    "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }",
    0.17,
)


@pytest.fixture
def adapt(solve):
    """Checks the default limits and the summary, and gives the run and Gmsh's verdict."""

    def run(source, density=FRONT, contrast=6, ranks=0, **keys):
        config = on_file(source, density) | {"output": {"gmsh": "out.msh"}}
        config["adapt"] |= keys
        done = solve(config, ranks)
        verdict = judge(str(source), str(done.folder / "out.msh"), density)
        summary = done.summary
        assert breaches(verdict, contrast, summary["degree"]) == []
        assert 0 < summary["min_jacobian"] <= verdict["min_jacobian"] * (1 + 1e-6)
        assert summary["stretch"]["max"] == pytest.approx(verdict["stretch_worst"], rel=0.05)
        assert summary["equidistribution"] == pytest.approx(verdict["equidistribution"], rel=0.05)
        return done, verdict

    return run


def fall(verdict):
    return verdict["equidistribution_before"] / verdict["equidistribution"]


def points(run):
    return dataset(run, "VTKHDF/Points")


def test_a_sphere_in_prism_layers_gains_at_its_shock(adapt, tmp_path):
    source = make_mesh(tmp_path / "in.msh", (CASES / "sphere_layers/mesh.geo").read_text())
    density = json.loads((CASES / "sphere_layers/case.json").read_text())["adapt"]["density"]
    _, verdict = adapt(source, density, 5, ranks=3)
    assert verdict["gain_at_peak"] >= 2


@pytest.mark.parametrize(("order", "serendipity"), [(1, 0), (2, 0), (2, 1)])
def test_a_mixture_of_all_four_shapes(adapt, tmp_path, order, serendipity):
    source = make_mesh(tmp_path / "in.msh", MIXTURE, order, {"SecondOrderIncomplete": serendipity})
    run, verdict = adapt(source)
    assert len(set(dataset(run, "VTKHDF/Types"))) == 4
    assert fall(verdict) >= 4 and run.summary["nonlinear_iterations"] == 0


@pytest.mark.parametrize("seed", range(5))
def test_seeded_solids_stay_within_the_limits(adapt, tmp_path, seed):
    """These are too coarse for many cells to pass their obstacles."""
    case = random_solid(seed, size=0.2)
    source = make_mesh(tmp_path / "in.msh", case.geometry, case.degree)
    _, verdict = adapt(source, case.density, CONTRAST)
    assert fall(verdict) >= (1.5 if case.kind == "layers" else 2)


def test_tight_limits_hold_and_are_named(adapt, tmp_path):
    run, verdict = adapt(make_mesh(tmp_path / "in.msh", HOLLOW), max_stretch=1.6, max_skew=0.7)
    assert 1.3 < verdict["stretch_worst"] <= 1.6 and verdict["skew_worst"] <= 0.7
    assert {"stretch", "skew"} <= set(run.summary["limited_by"])


def test_ranks_and_a_restart_do_not_change_the_mesh(solve, tmp_path):
    config = on_file(make_mesh(tmp_path / "in.msh", HOLLOW), FRONT)
    alone = solve(config, 0)
    assert np.abs(points(solve(config, 3)) - points(alone)).max() < 1e-8

    stopped = solve(config | {"time_limit_seconds": 1e-3}, 0, code=75)
    resumed = solve(config, 2, flags=["--resume"], folder=stopped.folder)
    assert resumed.summary["shape_iterations"] == alone.summary["shape_iterations"] - 1
    assert np.abs(points(resumed) - points(alone)).max() < 1e-8

    config["adapt"]["start_from"] = alone.result
    assert solve(config, 0).summary["shape_iterations"] <= 2


@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_a_front_too_sharp_for_transport_is_mended(adapt, solve, shape):
    box = {"min": [-0.5] * 3, "max": [0.5] * 3, "cells": [5] * 3, "shape": shape}
    config = {"mesh": {"box": box}, "degree": 2, "adapt": {"density": 1}}
    source = solve(config | {"output": {"gmsh": "out.msh"}}, 0).folder / "out.msh"
    run, verdict = adapt(source, "1 + 10*sech(20*(x^2 + y^2 + z^2 - 0.09))^2", 11)
    assert run.summary["nonlinear_iterations"] > 0 and run.summary["repaired_cells"] > 0
    assert fall(verdict) >= 10


def test_a_huge_box_is_checked_without_being_built(solve):
    config = {"mesh": {"box": {"cells": [100] * 3}}, "degree": 1, "adapt": {"density": FRONT}}
    output = solve(config, 0, flags=["--check"]).output
    assert "1000000 hexahedra" in output and "GB in all" in output


def test_what_a_dimension_or_a_shape_cannot_take_is_refused(refused, tmp_path):
    box, square = {"box": {"cells": [2, 2, 2]}}, {"rectangle": {"cells": [2, 2]}}
    adapt = {"adapt": {"density": "2 + z"}}
    mixture = {"file": str(make_mesh(tmp_path / "in.msh", MIXTURE))}
    refused({"mesh": square} | adapt, "adapt.density uses z", "two-dimensional", ranks=0)
    refused({"mesh": box, "degree": 5} | adapt, "hexahedra", "at most 4", ranks=0)
    refused({"mesh": mixture, "degree": 3} | adapt, "prisms", "at most 2", ranks=2)
    refused({"mesh": box, "adapt": {"density": "z - 0.5"}}, "must be positive", ranks=0)
