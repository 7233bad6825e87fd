"""The Python package in one process, and through it the library."""

import os
import subprocess
import sys

import gmsh
import meshio
import netCDF4
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

import exodus
import front_crossing
import mahdg
import moving_front
from geometries import make_mesh, session, solid
from support import on_file

BUMP = "1 + 3*exp(-10*((x - 0.4)^2 + (y - 0.6)^2))"


def bump(points):
    return 1 + 3 * np.exp(-10 * ((points[:, :2] - [0.4, 0.6]) ** 2).sum(1))


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    return front_crossing.triangles(tmp_path_factory.mktemp("square"), "square", 12)


@pytest.mark.parametrize("monitor", ["value", "gradient", "hessian", "auto"])
def test_values_and_fields_give_what_the_program_makes_of_a_file(solve, tmp_path, monitor):
    path = make_mesh(tmp_path / "mesh.msh", solid("Disk(1) = {0.5, 0.5, 0, 0.5};", 0.07), order=2)
    mesh = meshio.read(path, "gmsh")
    cells = {"triangle6": mesh.cells_dict["triangle6"]}
    u = 2 + np.tanh(12 * (mesh.points[:, 0] - 0.4))
    meshio.Mesh(mesh.points, cells, {"u": u}).write(tmp_path / "u.vtu")
    config = on_file(path, {"file": str(tmp_path / "u.vtu"), "field": "u", "monitor": monitor})
    config["adapt"] |= {"transfer": ["u"], "conservative": True}
    done = solve(config | {"output": {"gmsh": "moved.msh"}}, ranks=0)
    expected = meshio.read(done.folder / "moved.msh", "gmsh")

    options = {"conservative": True}
    result = mahdg.adapt(mesh.points, cells, u, monitor=monitor, fields={"u": u}, options=options)
    assert np.abs(result.points - mesh.points).max() > 0.02
    assert result.points == pytest.approx(expected.points, abs=1e-7)
    assert result.fields["u"] == pytest.approx(expected.point_data["u"], abs=1e-6)
    assert result.summary["limits"] == pytest.approx(done.summary["limits"])


def test_a_function_gives_the_formulas_mesh(square):
    by_function, by_formula = (mahdg.adapt(*square, density) for density in (bump, BUMP))
    assert by_function.points == pytest.approx(by_formula.points, abs=1e-9)


def test_values_are_at_the_nodes_as_they_now_lie(square):
    with mahdg.Mover(*square) as mover:
        first = mover.adapt(BUMP)
        linear = np.c_[first.points @ [1, 2], first.points @ [3, -1]]
        second = mover.adapt(bump(first.points), fields={"v": linear})
    assert second.points == pytest.approx(first.points, abs=0.1 / 12)
    assert second.fields["v"] == pytest.approx(second.points @ [[1, 3], [2, -1]], abs=1e-12)


def test_periodic_sides_stay_translates(square):
    grid = np.arange(81).reshape(9, 9)
    points = np.c_[grid.ravel() % 9, grid.ravel() // 9] / 8
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], -1)
    sides = {name: {"line": np.c_[grid[:-1, k], grid[1:, k]]} for name, k in [("a", 0), ("b", 8)]}
    cells = {"quad": quads.reshape(-1, 4)}
    with mahdg.Mover(points, cells, boundaries=sides, periodic=[["a", "b"]]) as mover:
        moved = mover.adapt("2 + sin(2*pi*x)*y").points
        again = mover.adapt(2 + np.sin(2 * np.pi * moved[:, 0]) * moved[:, 1]).points
    assert np.abs(moved[grid[:, 0], 0]).max() > 0.01
    assert moved[grid[:, 8]] == pytest.approx(moved[grid[:, 0]] + [1, 0], abs=1e-12)
    assert again == pytest.approx(moved, abs=0.01)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"points": np.zeros((5, 4))}, "2 or 3"),
        ({"points": np.full((500, 2), np.nan)}, "must be finite"),
        ({"cells": {}}, "no cells"),
        ({"cells": {"triangel": [[0, 1, 2]]}}, 'did you mean "triangle"'),
        ({"cells": {"triangle": [[0, 1, -1]]}}, "uses point -1"),
        ({"cells": {"triangle": [[0, 1, 1]]}}, "twice"),
        ({"cells": {"triangle": [[0, 1, 2, 3]]}}, "4 nodes"),
        ({"cells": {"triangle": [[0, 1, 2], [0, 1]]}}, "inhomogeneous"),
        ({"cells": {"tetra": [[0, 1, 2, 3]]}}, "2 coordinates"),
        ({"groups": {"triangle": [1]}}, "1 groups"),
        ({"boundaries": {"wall": {"line": [[0, 2]]}}}, "not a face"),
        ({"options": {"max_strech": 3}}, "max_stretch"),
        ({"options": {"boundaries": {"wall": "fixed"}}}, "wall"),
        ({"density": "x - 0.5"}, "must be positive"),
        ({"density": "1 + z"}, "z"),
        ({"density": lambda points: points}, "shape"),
        ({"density": lambda points: 1 / 0}, "ZeroDivisionError"),
        ({"density": np.ones(3)}, "shape"),
        ({"monitor": "auto"}, "needs values"),
    ],
)
def test_bad_input_is_named(square, capfd, change, words):
    with pytest.raises(mahdg.Error, match=words):
        mahdg.adapt(**{"points": square[0], "cells": square[1], "density": BUMP} | change)
    assert capfd.readouterr() == ("", "")


def test_a_failed_call_leaves_no_trace(square):
    def failing_late(points):
        calls.append(0)
        return bump(1 - points) if len(calls) < 300 else [][0]

    calls, movers = [], [mahdg.Mover(*square) for _ in range(2)]
    for mover in movers:
        mover.adapt(BUMP)
    with pytest.raises(mahdg.Error) as raised:
        movers[0].adapt(failing_late)
    assert isinstance(raised.value.__cause__, IndexError)
    assert np.array_equal(*(mover.adapt(f"{BUMP} + 0.2*x").points for mover in movers))
    with pytest.raises(mahdg.NotConverged):
        mahdg.adapt(*square, BUMP, solver={"max_iterations": 1})


def test_memory_is_flat_over_200_calls(square, tmp_path):
    """In a process of its own, by the allocator's count of the bytes in use."""
    np.savez(tmp_path / "mesh", points=square[0], cells=square[1]["triangle"])
    script = """if True:
        import ctypes, gc, sys, numpy as np, mahdg
        class Usage(ctypes.Structure):
            _fields_ = [("counts", ctypes.c_size_t * 10)]
        usage = ctypes.CDLL(None).mallinfo2
        usage.restype = Usage
        points, cells = np.load(sys.argv[1]).values()
        mover = mahdg.Mover(points, {"triangle": cells})
        for call in range(200):
            front = lambda x: 2 + np.sin(3 * x[:, 0] - call / 50)
            formula = f"2 + sin(3*x - {call / 50})"
            density = [formula, front, front(points), lambda x: 1 / 0][call % 4]
            try:
                points = mover.adapt(density, fields={"x": points}).points
            except mahdg.Error:
                assert call % 4 == 3
            if call in (39, 199):
                gc.collect()
                counts = usage().counts
                print(counts[4] + counts[7])
    """
    command = [sys.executable, "-c", script, tmp_path / "mesh.npz"]
    # Freed blocks in glibc's cache would count as in use.
    exact = os.environ | {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}
    early, late = map(int, subprocess.check_output(command, timeout=100, env=exact).split())
    assert late - early < 160 * 200


@pytest.mark.parametrize("shape", ["square", "hole"])
def test_a_front_crosses_without_drift(tmp_path, shape):
    points, cells = front_crossing.triangles(tmp_path, shape, 16)
    crossing = front_crossing.cross(points, cells, 16, cold_every=4)
    assert crossing.drifts[0] < 0.1

    def edges(at):
        return at[cells["triangle"][:, 1:]] - at[cells["triangle"][:, :1]]

    for result in crossing.results:
        maps = np.linalg.solve(edges(points), edges(result.points))
        assert np.linalg.det(maps).min() > 0
        assert np.linalg.cond(maps).max() <= result.summary["limits"]["max_stretch"]
    for warm, cold in zip(crossing.results[::4], crossing.cold_results):
        assert warm.summary["equidistribution"] < 1.1 * cold.summary["equidistribution"]

    def steps(results):
        return np.median(
            [r.summary["nonlinear_iterations"] + r.summary["shape_iterations"] for r in results]
        )

    assert steps(crossing.results) < steps(crossing.cold_results) / 2


def test_a_mesh_that_follows_a_front_halves_the_error():
    fixed, moving = moving_front.main(None, steps=15, end=0.15)
    assert moving < fixed / 2


def test_an_exodus_file_keeps_all_but_its_coordinates(square, tmp_path):
    points, cells = square[0], square[1]["triangle"]
    old, new = str(tmp_path / "old.exo"), str(tmp_path / "new.exo")
    meshio.Mesh(points, [("triangle", cells)], {"u": points[:, 0]}).write(old)
    ends = points[np.stack([cells, np.roll(cells, -1, 1)], -1)]
    element, side = np.nonzero(((ends[..., 1] == 0) & (ends[..., 0] < 0.51)).all(-1))
    with netCDF4.Dataset(old, "r+") as file:
        file.createDimension("num_side_ss1", len(side))
        for name, values in [("elem_ss1", element), ("side_ss1", side)]:
            file.createVariable(name, "i4", "num_side_ss1")[:] = values + 1
    exodus.main(old, new, BUMP)

    with netCDF4.Dataset(old) as before, netCDF4.Dataset(new) as after:
        changed = [key for key in before.variables if str(before[key][:]) != str(after[key][:])]
        moved = after["coord"][:].T
    assert changed == ["coord"]
    in_set = np.unique(cells[element[:, None], (side[:, None] + [0, 1]) % 3])
    assert np.ptp(moved[in_set, 0]) == np.ptp(points[in_set, 0])
    reader = vtkExodusIIReader(file_name=new)
    reader.Update()
    grid = reader.GetOutput().GetBlock(0).GetBlock(0)
    corners = vtk_to_numpy(grid.points.data)[vtk_to_numpy(grid.cells.connectivity_array)]
    assert corners[:, :2] == pytest.approx(moved[cells.ravel()], abs=1e-6)
    assert np.abs(moved - points).max() > 0.05


MIXED = """
Point(1) = {0, 0, 0, 0.5}; Extrude{1, 0, 0}{ Point{1}; Layers{2}; }
Extrude{0, 0.5, 0}{ Curve{1}; Layers{2}; Recombine; } Extrude{0, 0.5, 0}{ Curve{2}; Layers{2}; }
"""
SOLID = "Extrude{0, 0, 0.5}{ Surface{:}; Layers{2}; Recombine; }"
BOX = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 0.5}; Mesh.MeshSizeMin = 0.5;'
PYRAMIDS = BOX + "Transfinite Curve{:} = 3; Transfinite Surface{5}; Recombine Surface{5};"


@pytest.mark.parametrize(
    "geometry, order, is_incomplete, kinds",
    [
        (MIXED, 2, True, "quad8 triangle6"),
        (MIXED, 4, False, "quad25 triangle15"),
        (MIXED + SOLID, 2, True, "hexahedron20 wedge15"),
        (MIXED + SOLID, 2, False, "hexahedron27 wedge18"),
        (PYRAMIDS, 2, False, "pyramid14 tetra10"),
        (BOX, 3, False, "tetra20"),
    ],
    ids=["quad8", "quad25", "wedge15", "wedge18", "pyramid14", "tetra20"],
)
def test_cells_of_high_order_are_as_meshio_reads_them(
    tmp_path, geometry, order, is_incomplete, kinds
):
    (tmp_path / "mesh.geo").write_text(geometry + "\n")
    with session():
        gmsh.open(str(tmp_path / "mesh.geo"))
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", is_incomplete)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(tmp_path / "mesh.msh"))
    # It reads these, but has left them out of its table of dimensions.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    mesh = meshio.read(tmp_path / "mesh.msh", "gmsh")
    assert set(kinds.split()) <= set(mesh.cells_dict)

    def quadratic(points):
        return (1 + points @ [0.3, 0.1, 0.2]) ** 2

    u = quadratic(mesh.points)
    result = mahdg.adapt(mesh.points, mesh.cells_dict, u, fields={"u": u})
    assert np.abs(result.points - mesh.points).max() > 0.02
    assert result.fields["u"] == pytest.approx(quadratic(result.points), abs=1e-9)
