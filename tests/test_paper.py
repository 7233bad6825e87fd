"""The paper's examples against an independent model, and meshes that defeat plain transport."""

import json

import numpy as np
import pytest
from scipy.optimize import newton

from cases import (
    cylinder,
    dirichlet,
    paper_mesh,
    random_case,
    reference,
    ring,
    square,
)
from launch import ROOT
from support import (
    assert_adapted,
    assert_fills_the_square,
    background,
    boundary_nodes,
    dataset,
    difference,
    moved,
    slope,
)

MESHES = reference("meshes.csv")


def name(row):
    return "-".join(list(row.values())[:7])


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
@pytest.mark.parametrize("row", [r for r in reference("dirichlet.csv") if r["n"] == "16"], ids=name)
def test_dirichlet_errors_match_the_model_on_2_ranks(solve, row, method):
    config = dirichlet(row["R"], int(row["n"]), row["cell"], int(row["degree"]))
    summary = solve(config | {"solver": {"tau": 1, "method": method}}, 2).summary
    factor = 1.5 if "sqrt" in row["R"] else 1.05
    for field, error in summary["errors"].items():
        assert 1 / factor < error / float(row[f"error_{field}"]) < factor
    assert method != "newton" or summary["nonlinear_iterations"] <= 7


@pytest.mark.parametrize(("method", "most_steps"), [("newton", 7), ("fixed-point", 40)])
def test_a_fine_mesh_without_coarse_stages_has_no_spurious_corner(solve, method, most_steps):
    row = next(r for r in reference("dirichlet.csv") if name(r).startswith("1--quad-2-64"))
    config = dirichlet("", 64, "quad", 2)
    config["solver"] |= {"method": method, "coarse_stages": False}
    summary = solve(config).summary
    assert summary["errors"]["H"] == pytest.approx(float(row["error_H"]), 0.05)
    assert summary["nonlinear_iterations"] <= most_steps


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
def test_a_tolerance_below_round_off_ends_at_round_off(solve, method):
    config = dirichlet("2", 64, "tri", 4)
    config["solver"] |= {"method": method, "tolerance": 1e-30}
    assert solve(config).summary["errors"]["q"] < 1e-10


@pytest.mark.parametrize(
    ("shape", "degree", "orders"),
    [("tri", 1, (2, 2, 1)), ("tri", 3, (4, 4, 3)), ("quad", 2, (2.8, 2.6, 1.75))],
)
def test_dirichlet_slopes_with_the_default_tau(solve, shape, degree, orders):
    sizes = [8, 16, 32, 64]
    runs = [solve(dirichlet("", n, shape, degree) | {"solver": {}}) for n in sizes]
    for field, order in zip(["u", "q", "H"], orders):
        errors = [run.summary["errors"][field] for run in runs]
        assert slope(sizes, errors) == pytest.approx(order, abs=0.12)


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
@pytest.mark.parametrize(("scale", "plane"), [(1e-12, "0"), (1e9, "0"), (1, "1e6*(1 + x - y)")])
def test_dirichlet_errors_follow_the_units_of_u_on_2_ranks(solve, method, scale, plane):
    config = dirichlet("", 16, "tri", 2) | {"solver": {"method": method}}
    plain, (f, u, _) = solve(config, 2).summary["errors"], config["dirichlet"].values()
    u = f"{scale}*{u} + {plane}"
    config["dirichlet"] = {"f": f"{scale}^2*{f}", "g": u, "exact": u}
    scaled = solve(config, 2).summary["errors"]
    assert {field: error / scale for field, error in scaled.items()} == pytest.approx(plain, 1e-3)


def test_dirichlet_on_curved_cells_writes_u_q_and_h_on_3_ranks(solve):
    config = dirichlet("", 1, "quad", 4) | {"output": {"picture": "u.png"}}
    config["mesh"] = {"mapped": {"x": "(1 + s)*cos(t)/2", "y": "(1 + s)*sin(t)/2", "cells": [9, 9]}}
    run = solve(config, 3)
    at = moved(run)
    u = np.exp((at**2).sum(1) / 2)[:, None]
    hessian = (np.eye(2) + at[:, :, None] * at[:, None, :]).reshape(-1, 4) * u
    assert dataset(run, "VTKHDF/PointData/u") == pytest.approx(u[:, 0], abs=1e-6)
    assert dataset(run, "VTKHDF/PointData/q")[:, :2] == pytest.approx(at * u, abs=1e-5)
    assert dataset(run, "VTKHDF/PointData/H") == pytest.approx(hessian, abs=1e-2)


@pytest.mark.parametrize("row", MESHES, ids=name)
def test_the_papers_meshes_on_2_ranks(solve, row):
    config = paper_mesh(row)
    run = solve(config, 2)
    verdict = assert_adapted(run, config["adapt"]["density"], gap=5e-5)
    assert verdict["equidistribution"] <= 1.5 * float(row["model_equidistribution"])
    assert run.summary["nonlinear_iterations"] <= int(row["paper_newton"] or row["model_steps"])


@pytest.mark.parametrize("row", [MESHES[0], MESHES[2], MESHES[11], MESHES[12]], ids=name)
def test_the_fixed_point_finds_newtons_mesh_on_2_ranks(solve, row):
    fixed = solve(paper_mesh(row) | {"solver": {"method": "fixed-point"}}, 2)
    assert difference(fixed, solve(paper_mesh(row), 2)) < (2e-5 if row["paper_newton"] else 5e-5)


@pytest.mark.parametrize(
    ("density", "cells", "shape", "degree"),
    [(ring(20, 0.4), 20, "tri", 1), (ring(20, 0.4), 20, "tri", 3), (ring(200, 0), 64, "quad", 3)],
)
def test_under_resolved_densities_are_repaired_on_2_ranks(solve, density, cells, shape, degree):
    run = solve(square(density, cells, shape, degree), 2)
    assert assert_adapted(run, density, gap=1e-12)["equidistribution"] < 0.349
    assert run.summary["repaired_cells"] == dataset(run, "VTKHDF/CellData/repaired").sum() > 0


@pytest.mark.parametrize("seed", range(1000, 1010))
def test_a_sample_of_the_sweep_on_2_ranks(solve, seed):
    config = random_case(seed)
    run = solve(config, 2)
    assert_adapted(run, config["adapt"]["density"], gap=1)
    assert_fills_the_square(run)


@pytest.mark.parametrize("exact_curves", [False, True])
def test_a_radial_density_on_a_curved_domain_converges_to_its_exact_map(solve, exact_curves):
    sizes, errors = [4, 8, 16], []
    for cells in sizes:
        sector = {"x": "(1 + s)*cos(t)", "y": "(1 + s)*sin(t)", "cells": [cells, cells]}
        config = {"mesh": {"mapped": sector}, "adapt": {"density": "1 + 2*(x^2 + y^2)"}}
        if exact_curves:
            curves = {"left": {"curve": "1 - x^2 - y^2"}, "right": {"curve": "9*(4 - x^2 - y^2)"}}
            config["adapt"]["boundaries"] = curves
        run = solve(config | {"solver": {"tolerance": 1e-8}}, 2)
        radius = np.linalg.norm(background(run), axis=1)
        exact = newton(lambda r, r0=radius: r**2 + r**4 - 2 - 6 * (r0**2 - 1), radius, tol=1e-13)
        errors.append(np.abs(moved(run) - background(run) * (exact / radius)[:, None]).max())
    assert slope(sizes, errors) > 2.9
    assert errors[-1] < 1e-5


def test_nodes_slide_on_an_exact_curve_and_corners_stay_on_3_ranks(solve):
    config = cylinder(5, 2, [12, 18], degree=2)
    config["adapt"]["boundaries"] = {"left": {"curve": "x^2/4 + y^2/16 - 1"}}
    run = solve(config, 3)
    wall = boundary_nodes(run, "left")
    (x, y), slid = moved(run)[wall].T, np.linalg.norm((moved(run) - background(run))[wall], axis=1)
    assert np.abs(x**2 / 4 + y**2 / 16 - 1).max() < 1e-10
    assert (slid == 0).sum() == 2 and slid.max() > 0.1


def test_a_hopeless_density_gives_a_valid_mesh_and_says_what_limits_it_on_2_ranks(solve):
    density = "1 + 1e12*exp(-1e3*((x - 0.1)^2 + (y - 0.2)^2)) + 1e9*sech(300*(x + y + 0.5))"
    run = solve(square(density, 6, "tri", 1), 2)
    assert_adapted(run, density, gain=0.5)
    assert (run.summary["status"], run.summary["density_exponent"]) == ("converged", 1)
    assert "resolution" in run.summary["limited_by"] and run.summary["stretch"]["max"] <= 40
    assert "near (" in run.errors and "more cells" in run.errors


@pytest.mark.parametrize(
    "config",
    [
        square(ring(), 30),
        square("", 12) | {"adapt": {"density": "1.5 + x", "boundaries": {"top": "fixed"}}},
        dirichlet("", 8, "tri", 2),
    ],
)
def test_too_few_steps_is_a_failure_without_a_mesh(solve, config):
    run = solve(config | {"solver": {"max_iterations": 2}}, 2, code=3)
    assert (run.summary["status"], run.summary["nonlinear_iterations"]) == ("failed", 2)
    assert not (run.folder / "case.vtkhdf").exists()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs/paper").glob("*.json")), ids=lambda p: p.stem
)
def test_every_shipped_paper_config_is_valid(solve, path):
    assert "valid" in solve(json.loads(path.read_text()), 0, flags=["--check"]).output
