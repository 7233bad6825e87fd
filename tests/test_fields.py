"""Densities from computed solutions, transfer to the new nodes, and warm starts."""

import gmsh
import meshio
import numpy as np
import pytest
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import solve_adapt_solve
from cases import cylinder, dirichlet, ring, square
from check_mesh import evaluate, read
from geometries import make_mesh, session
from support import assert_adapted, dataset, difference, moved, on_file

BUMP = "1 + 5*exp(-30*((x - 0.1)^2 + y^2))"


def sample(path, cells, low=-0.5, high=0.5, on_cells=False, **formulas):
    """Has meshio write formulas on a grid of quadrilaterals. A list of formulas is a vector."""
    line = np.linspace(low, high, cells + 1)
    points = np.stack([*np.meshgrid(line, line), np.zeros((cells + 1,) * 2)], -1).reshape(-1, 3)
    first = np.arange(len(points)).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1)
    quads = first + [0, 1, cells + 2, cells + 1]
    at = points[quads].mean(1) if on_cells else points
    data = {
        name: np.stack([evaluate(part, at) for part in np.atleast_1d(parts)], -1).squeeze()
        for name, parts in formulas.items()
    }
    arrays = {"cell_data": {k: [v] for k, v in data.items()}} if on_cells else {"point_data": data}
    meshio.Mesh(points, [("quad", quads)], **arrays).write(path)
    return str(path)


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_sampled_formula_gives_the_formulas_mesh_on_3_ranks(solve, tmp_path, on_cells):
    file = sample(tmp_path / "flow.vtu", 301, on_cells=on_cells, rho=ring(10))
    run = solve(square({"file": file, "field": "rho"}, 50), 3)
    assert_adapted(run, ring(10), gain=10)
    assert difference(run, solve(square(ring(10), 50))) < 5e-3


def test_a_field_with_straight_edges_serves_a_curved_mesh_on_3_ranks(solve, tmp_path):
    source = make_mesh(tmp_path / "field.msh", "annulus")
    density = "1 + 3*exp(-6*((x - 0.5)^2 + y^2))"
    with session():
        gmsh.open(str(source))
        tags, points, _ = gmsh.model.mesh.getNodes()
        values = evaluate(density, points.reshape(-1, 3))
        view = gmsh.view.add("rho")
        gmsh.view.addHomogeneousModelData(
            view, 0, gmsh.model.getCurrent(), "NodeData", tags, values
        )
        gmsh.view.write(view, str(tmp_path / "data.msh"))
    mesh = make_mesh(tmp_path / "in.msh", "annulus", 3, {"MeshSizeFactor": 2})
    run = solve(on_file(mesh, {"file": str(tmp_path / "data.msh"), "field": "rho"}), 3)
    assert_adapted(run, density, gain=10)


@pytest.mark.parametrize("mode", ["hdf", "ascii", "binary", "appended"])
def test_lagrange_fields_as_vtk_writes_them_transfer_exactly_on_3_ranks(solve, tmp_path, mode):
    cubic = "x^2 + y^2 + x^3/6"
    problem = dirichlet("", 6, "tri", 3)
    problem["dirichlet"] = {"f": "4 + 2*x", "g": cubic}
    problem["solver"]["tolerance"] = 1e-14
    file = solve(problem).result
    if mode != "hdf":
        reader, writer = vtkHDFReader(), vtkXMLUnstructuredGridWriter()
        reader.SetFileName(file)
        writer.SetInputConnection(reader.GetOutputPort())
        writer.SetDataMode(["ascii", "binary", "appended"].index(mode))
        writer.SetFileName(file := str(tmp_path / "flow.vtu"))
        writer.Write()
    adapt = {"density": {"file": file, "field": "u", "monitor": "gradient"}, "transfer": ["u", "q"]}
    mesh = {"rectangle": {"cells": [9, 7]}}
    run = solve({"mesh": mesh, "adapt": adapt, "output": {"gmsh": "out.msh"}}, 3)
    x, y = moved(run).T
    assert dataset(run, "VTKHDF/PointData/u") == pytest.approx(
        evaluate(cubic, moved(run)), abs=1e-11
    )
    assert dataset(run, "VTKHDF/PointData/q") == pytest.approx(
        np.c_[2 * x + x**2 / 2, 2 * y, 0 * x], abs=1e-10
    )
    assert run.summary["transfer"]["u"]["integral_before"] == pytest.approx([2 / 3 + 1 / 24])
    written = meshio.read(run.folder / "out.msh", "gmsh")
    assert written.point_data["u"] == pytest.approx(evaluate(cubic, written.points), abs=1e-11)


def interpolation_error(run, formula):
    points, _, (block,) = read(run.result)
    line, weights = np.polynomial.legendre.leggauss(12)
    at, weights = block.tensor_points((line + 1) / 2, weights / 2)
    places, det = block.map(points, at)
    values = block.map(np.c_[evaluate(formula, points), points[:, 0]], at)[0][..., 0]
    return np.sqrt((((values - evaluate(formula, places)) ** 2 * det) @ weights).sum())


@pytest.mark.parametrize(("low", "cells"), [(-0.5, 40), (-0.5, 200), (0, 40), (0, 200)])
def test_the_gradient_monitor_cuts_the_interpolation_error_on_2_ranks(solve, tmp_path, low, cells):
    layer = "tanh(40*(y - 0.2*sin(4*x)))"
    density = {"file": sample(tmp_path / "u.vtu", cells, low, low + 1, u=layer), "field": "u"}
    mesh = {"rectangle": {"min": [low, low], "max": [low + 1, low + 1], "cells": [40, 40]}}
    before, after = (
        solve({"mesh": mesh, "degree": 1, "adapt": {"density": choice}}, 2)
        for choice in (1, density | {"monitor": "gradient"})
    )
    assert interpolation_error(after, layer) < interpolation_error(before, layer) / 3


@pytest.mark.parametrize("monitor", ["gradient", "hessian"])
def test_a_noisy_shock_converges_and_keeps_its_integral_on_3_ranks(solve, tmp_path, monitor):
    shock = "2 + tanh(1e6*(x - 0.3*y - 0.05)) + 0.01*sin(12345*x*y + 777*x)"
    file = sample(tmp_path / "flow.vtu", 90, p=shock, v=[shock, "y"])
    config = square({"file": file, "field": "p", "monitor": monitor}, 40, degree=2)
    config["adapt"] |= {"transfer": ["p", "v"], "conservative": True}
    run = solve(config, 3)
    x, y = moved(run).T
    assert (np.abs(x - 0.3 * y - 0.05) < 0.05).mean() > 0.25

    points, _, (block,) = read(run.result)
    line, weights = np.polynomial.legendre.leggauss(6)
    at, weights = block.tensor_points((line + 1) / 2, weights / 2)
    values = block.map(np.c_[dataset(run, "VTKHDF/PointData/p"), x], at)[0][..., 0]
    original = meshio.read(file)
    expected = original.point_data["p"][original.cells[0].data].mean()
    assert ((values * block.map(points, at)[1]) @ weights).sum() == pytest.approx(
        expected, rel=1e-11
    )


@pytest.mark.parametrize(
    ("formula", "high", "field", "words"),
    [
        ("1 + x", 0.5, "presure", ['"pressure"', '"other"']),
        ("sqrt(0.4 - x)", 0.5, "pressure", ["NaN", "at ("]),
        ("x", 0.5, "pressure", ["positive", "at ("]),
        ("1 + x", 0.2, "pressure", ["cover", "("]),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_bad_fields_are_refused_on_3_ranks(refused, tmp_path, formula, high, field, words):
    file = sample(tmp_path / "flow.vtu", 20, high=high, pressure=formula, other="1")
    refused(square({"file": file, "field": field}, 10), "flow.vtu", *words)


def started_from(config, run):
    return config | {"adapt": config["adapt"] | {"start_from": run.result}}


@pytest.mark.parametrize("case", ["ring", "repaired", "cylinder", "optimised"])
def test_restarting_from_its_own_result_takes_one_step_on_other_ranks(solve, tmp_path, case):
    config = {
        "ring": square(ring(), 100),
        "repaired": square(ring(20, 0.4), 20, "tri", 1),
        "cylinder": cylinder(5, 5, [20, 30], 3),
        "optimised": on_file(
            make_mesh(tmp_path / "in.msh", "step"), "1 + 10*sech(20*(x - 0.4 - y^2))^2"
        ),
    }[case]
    cold = solve(config, 2)
    warm = solve(started_from(config, cold), 3)
    steps = warm.summary["shape_iterations" if case == "optimised" else "nonlinear_iterations"]
    assert (steps, warm.summary["stages"]) == (1, [])
    assert difference(warm, cold) < 1e-5


@pytest.mark.parametrize(
    ("degree", "radius", "steps"), [(2, 0.2495, 6), (3, 0.2495, 2), (3, 0.249, 2)]
)
def test_a_warm_start_finds_the_cold_runs_mesh_on_2_ranks(solve, degree, radius, steps):
    earlier, config = solve(square(ring(20, radius), 64, degree=degree)), square(ring(), 64)
    warm = solve(started_from(config, earlier), 2)
    assert difference(warm, solve(config, 2)) < 1e-5
    assert warm.summary["nonlinear_iterations"] <= steps and warm.summary["stages"] == []


def test_a_stale_start_gives_way_to_the_coarse_stages_on_2_ranks(solve):
    earlier, config = solve(square(ring(20, 0.23), 100)), square(ring(), 100)
    warm = solve(started_from(config, earlier), 2)
    assert difference(warm, solve(config, 2)) < 1e-12
    assert warm.summary["nonlinear_iterations"] <= 3 and warm.summary["stages"] != []


@pytest.mark.parametrize("rule", ["fixed", "periodic"])
def test_a_start_from_optimised_nodes_obeys_new_boundary_rules_on_2_ranks(solve, rule):
    config = square("1 + 8*exp(-10*(x - 0.3)^2)", 12, "tri", 2)
    config["adapt"]["boundaries"] = {"bottom": "fixed"}
    earlier = solve(config)
    assert earlier.summary["format_version"] == 2
    if rule == "fixed":
        config["adapt"]["boundaries"]["top"] = "fixed"
    else:
        config["adapt"]["density"] = "1 + 8*exp(2*cos(2*pi*(x - 0.3)) - 2)"
        config["mesh"]["periodic"] = [["left", "right"]]
    assert difference(solve(started_from(config, earlier), 2), solve(config, 2)) < 1e-5


def test_a_start_on_another_mesh_is_refused_on_3_ranks(solve, refused):
    config = square(BUMP, 10)
    config["mesh"]["rectangle"]["max"] = [0.6, 0.5]
    refused(started_from(config, solve(square(BUMP, 10))), "another background mesh")


def test_the_worked_example_cuts_its_solvers_error(tmp_path):
    before, after = solve_adapt_solve.main(tmp_path)
    assert after < before / 3
