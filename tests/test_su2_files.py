"""SU2 meshes in and out. Gmsh writes the inputs, and meshio reads the outputs."""

import re

import meshio
import numpy as np
import pytest

from cases import square
from geometries import make_mesh, polygon
from mesh_files import sections, to_su2, without_coordinates
from support import assert_adapted, dataset, difference, moved, on_file

FRONT = "1 + 4*sech(6*(x - 0.9 - 0.5*y))^2"
CHANNEL = polygon([(0, 0), (0.6, 0), (2, 0.25), (2, 1), (0, 1)], 0.09) + (
    'Physical Curve("lower wall") = {1, 2}; Physical Curve("out") = {3};'
    'Physical Curve("top") = {4}; Physical Curve("in") = {5}; Physical Surface("air") = {1};'
)
MIXED = {"RecombineAll": 1, "RecombinationAlgorithm": 0}


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    return make_mesh(tmp_path_factory.mktemp("su2") / "channel.su2", CHANNEL, options=MIXED)


def points_of(text):
    rows = [row.split("%")[0].split() for row in sections(text)["NPOIN"].splitlines()[1:]]
    return np.array([row[:2] for row in rows if row], float)


def marker_edges(text):
    found = re.findall(r"MARKER_TAG= (\S+)\nMARKER_ELEMS= \d+\n((?:3 .*\n)*)", text)
    return {name: np.array(rows.split(), int).reshape(-1, 3)[:, 1:] for name, rows in found}


def assert_is_the_result(run):
    """The file has the result's cells, anticlockwise, and every boundary edge in one marker."""
    mesh = meshio.read(run.folder / "out.su2")
    assert mesh.points == pytest.approx(moved(run), abs=1e-15)
    cells = [cell for block in mesh.cells if block.type != "line" for cell in block.data]
    assert list(np.concatenate(cells)) == list(dataset(run, "VTKHDF/Connectivity"))
    edges = {edge for cell in cells for edge in zip(cell, np.roll(cell, -1))}
    boundary = sorted(sorted(edge) for edge in edges if edge[::-1] not in edges)
    assert sorted(map(sorted, mesh.cells_dict["line"])) == boundary
    return mesh.points, marker_edges((run.folder / "out.su2").read_text())


def test_only_the_coordinates_change_however_the_file_was_saved(solve, channel, tmp_path):
    plain = channel.read_text()
    first = solve(to_su2(on_file(channel, FRONT), gmsh="out.msh"), 3)
    assert_adapted(first, FRONT, gain=3)
    written = (first.folder / "out.su2").read_text()
    assert without_coordinates(written) == without_coordinates(plain)
    assert points_of(written) == pytest.approx(moved(first), abs=1e-15)
    as_gmsh = meshio.read(first.folder / "out.msh", "gmsh")
    assert set(as_gmsh.field_data) == {"lower_wall", "out", "top", "in", "domain"}
    assert {"triangle", "quad"} < set(as_gmsh.cells_dict)

    parts = sections(plain)
    count = len(points_of(plain))
    # An unused point, no trailing indices, and a second count as in old files.
    rows = re.sub(r"(?m) \d+$", "", parts["NPOIN"].split("\n", 1)[1])
    parts["NPOIN"] = f"NPOIN={count + 1} {count + 1}\n% x y\n\n{rows} 7.0 7.0% unused\n"
    text = "% NPOIN= 3\n" + "".join(parts[key] for key in ["NMARK", "NPOIN", "NELEM", "NDIME"])
    text = text.replace(" ", "\t").replace("\n", "\r\n")
    (tmp_path / "typed.mesh").write_bytes(text.encode())
    second = solve(to_su2(on_file(tmp_path / "typed.mesh", FRONT)))
    written = (second.folder / "out.su2").read_bytes().decode()
    assert without_coordinates(written) == without_coordinates(text)
    assert points_of(written) == pytest.approx(np.r_[moved(second), [[7, 7]]], abs=1e-15)
    assert difference(first, second) < 1e-4


@pytest.mark.parametrize(("rule", "refine"), [("slide", 0), ("fixed", 0), ("fixed", 1)])
def test_ffd_boxes_are_kept_with_a_warning_if_stale(solve, channel, tmp_path, rule, refine):
    wall = np.unique(marker_edges(channel.read_text())["lower_wall"])
    box = f"FFD_NBOX= 1\nFFD_TAG= BOX\nFFD_CORNER_POINTS= 1\n0 0\nFFD_SURFACE_POINTS= {len(wall)}\n"
    box += "".join(f"lower_wall\t{point}\t0.5\t0.5\t0.5\n" for point in wall)
    (tmp_path / "ffd.su2").write_text(channel.read_text() + box)
    config = to_su2(on_file(tmp_path / "ffd.su2", "1 + x/2", refine=refine))
    config["adapt"]["boundaries"] = {"lower_wall": rule}
    run = solve(config, 2)
    written = (run.folder / "out.su2").read_text()
    assert written.endswith(box)
    assert len(marker_edges(written)["lower_wall"]) == (len(wall) - 1) << refine
    stale = 'FFD boxes are stale, as the points of "lower_wall"' in run.errors
    assert stale == (rule == "slide" or refine > 0)


def test_a_grid_is_written_with_its_sides_as_markers_on_3_ranks(solve):
    config = to_su2(square("1 + 3*exp(-20*(x^2 + y^2))", 9, "tri")) | {"degree": None}
    points, markers = assert_is_the_result(solve(config, 3))
    sides = {"left": (0, -0.5), "right": (0, 0.5), "bottom": (1, -0.5), "top": (1, 0.5)}
    assert set(markers) == set(sides)
    for name, (axis, value) in sides.items():
        assert points[markers[name], axis] == pytest.approx(np.full((9, 2), value))


def test_a_gmsh_mesh_is_written_with_a_marker_for_unnamed_faces_on_2_ranks(solve, tmp_path):
    geometry = CHANNEL.replace('Physical Curve("top") = {4};', "").replace('"out"', "12")
    mesh = make_mesh(tmp_path / "in.msh", geometry, 2, MIXED)
    run = solve(to_su2(on_file(mesh, "1 + x/2", refine=1)), 2)
    points, markers = assert_is_the_result(run)
    assert set(markers) == {"lower_wall", "12", "in", "unnamed"}
    assert points[markers["unnamed"], 1] == pytest.approx(1) and '"unnamed"' in run.errors


SQUARE = "NDIME= 2\nNELEM= 1\n9 0 1 2 3\nNPOIN= 4\n0 0\n1 0\n1 1\n0 1\nNMARK= 0\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("NDIME= 2", "NDIME= 3", ["line 3", "type 10 or 12 or 13 or 14"]),
        ("NDIME", "NZONE= 2\nIZONE= 1\nNDIME", ["several zones"]),
        ("2 3\n", "2 4\n", ["line 3", "counted from 0"]),
        ("NPOIN= 4", "NPOIN= 4000000000", ["line 4", "only 4 of"]),
        ("1 1\n", "1 nan\n", ["line 7", "finite"]),
        ("NMARK= 0", "NMARK= 1", ["MARKER_TAG"]),
    ],
)
def test_bad_su2_meshes_are_refused(refused, tmp_path, old, new, words):
    (tmp_path / "bad.su2").write_text(SQUARE.replace(old, new))
    refused(on_file(tmp_path / "bad.su2", 1), "bad.su2", *words, ranks=2)


def test_su2_output_is_refused_at_a_higher_degree(refused):
    refused(to_su2(square(1, 4, degree=2)), "output.su2", "degree is 2", ranks=1)


def write_restart(path, points, rows=slice(None)):
    x, y = points.T
    table = np.c_[np.arange(len(x)), x, y, x, 2 * y, 2 + np.tanh(8 * (x - 0.9 - 0.5 * y))]
    header = '"PointID", "x", "y", "Momentum_x", "Momentum_y", "Pressure"'
    np.savetxt(path, table[rows], "%d" + 5 * ", %.15e", header=header, comments="")
    return {"file": str(path), "monitor": "auto"}


@pytest.mark.parametrize("refine", [0, 1])
def test_a_restart_serves_from_the_background_and_from_the_adapted_mesh(
    solve, channel, tmp_path, refine
):
    points = points_of(channel.read_text())
    for ranks in [2, 1]:
        density = write_restart(tmp_path / "restart.csv", points, slice(None, None, -1))
        config = to_su2(on_file(channel, density, refine=refine))
        config["adapt"]["transfer"] = ["Momentum"]
        run = solve(config, ranks)
        assert '"Pressure" of' in run.output
        points = points_of((run.folder / "out.su2").read_text())
        momentum = dataset(run, "VTKHDF/PointData/Momentum")
        assert momentum == pytest.approx(points * [1, 2], abs=1e-9)
        assert (np.abs(points[:, 0] - 0.9 - 0.5 * points[:, 1]) < 0.2).mean() > 0.35


def test_a_restart_of_another_mesh_is_refused(refused, channel, tmp_path):
    path, points = tmp_path / "restart.csv", points_of(channel.read_text())
    refused(on_file(channel, write_restart(path, points[:-1])), "the mesh has", ranks=2)
    refused(on_file(channel, write_restart(path, np.roll(points, 9, 0))), "another mesh", ranks=1)
    density = write_restart(path, points) | {"field": "Mach"}
    refused(on_file(channel, density), '"Momentum_x"', '"Pressure"', ranks=1)
