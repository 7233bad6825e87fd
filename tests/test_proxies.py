"""A large mesh file gets its first guess from coarser meshes of its domain."""

import numpy as np
import pytest

import launch
from geometries import make_mesh, polygon, solid
from support import difference, moved, on_file

FRONT = "1 + 5*sech(8*(x - 0.3 - 0.5*y^2))^2"
DOMAINS = {
    "disc": (solid("Disk(1) = {0.2, 0, 0, 0.7};", 0.014), {}),
    "wedge": (polygon([(0, -0.5), (2, 0), (0.1, 0.9)], 0.009), {"RecombineAll": 1}),
    # Its inner wall bends away from the domain.
    "sector": (
        solid(
            "Disk(1) = {-1, 0, 0, 2}; Disk(2) = {-1, 0, 0, 1}; Rectangle(3) = {-1, 0, 0, 3, 3};"
            "BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2}; Delete; };"
            "BooleanIntersection{ Surface{4}; Delete; }{ Surface{3}; Delete; }",
            0.017,
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_proxies_halve_the_steps_to_the_same_mesh_on_3_ranks(solve, tmp_path, name):
    geometry, options = DOMAINS[name]
    config = on_file(make_mesh(tmp_path / "in.msh", geometry, 1, options), FRONT)
    plain, run = solve(config | {"solver": {"coarse_stages": False}}, 0), solve(config, 3)
    assert plain.summary["stages"] == []
    assert 0 < 20 * max(stage["cells"] for stage in run.summary["stages"]) < run.summary["cells"]
    assert 2 * run.summary["nonlinear_iterations"] <= plain.summary["nonlinear_iterations"] + 1
    allowed = 1e-3 if plain.summary["repaired_cells"] else 1e-5
    assert difference(run, plain) < allowed * np.ptp(moved(plain))


def test_a_run_stops_only_once_it_is_on_its_own_mesh(solve, tmp_path):
    config = on_file(make_mesh(tmp_path / "in.msh", DOMAINS["disc"][0]), FRONT)
    stopped = launch.run(tmp_path / "pieces", config | {"time_limit_seconds": 1e-3}, 0)
    assert (stopped.code, stopped.summary["nonlinear_iterations"]) == (75, 1)
    resumed = solve(config, 2, flags=["--resume"], folder=stopped.folder)
    assert resumed.summary["stages"] == []
    assert difference(resumed, solve(config, 0)) < 1e-5
