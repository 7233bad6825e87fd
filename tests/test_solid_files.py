"""Solid meshes in and out. Gmsh writes the inputs, and Gmsh, VTK and meshio judge the outputs."""

import itertools

import gmsh
import meshio
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial import cKDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

from check_mesh import SHAPES, Block
from geometries import make_mesh, session
from mesh_files import FORMATS, adapt, by_hand, reopen, sections, to_su2, without_coordinates
from support import assert_adapted, dataset, on_file

SLOPE = "1 + x/2 + y*z/3"

# A square, and a porch with a curved wall, drawn up in two storeys.
HOUSE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {0, 0.5, 0}; Point(6) = {1.5, 0, 0}; Point(7) = {1.5, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Line(6) = {2, 6}; Line(7) = {7, 3};
Transfinite Curve{1, 3, 6, 7} = 3; Transfinite Curve{2, 4, 5} = 4; Mesh.MeshSizeMin = 0.6;
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Curve Loop(2) = {2, -7, -5, -6}; Plane Surface(2) = {2}; Transfinite Surface{1, 2};
low[] = Extrude{0, 0, 0.5}{ Surface{1, 2}; LOW };
high[] = Extrude{0, 0, 0.7}{ Surface{low[0], low[6]}; HIGH };
Physical Point("origin", 3) = {1}; Physical Curve("sill", 4) = {1, 5};
Physical Surface("the floor", 7) = {1, 2}; Physical Surface(12) = {low[10], high[10]};
Physical Surface("porch", 13) = {2}; Physical Volume("air", 20) = {Volume{:}};
"""
LAYERS = "Layers{1}; Recombine;"
TETRAHEDRA = HOUSE.replace("LOW", "").replace("HIGH", "")
MIXED = HOUSE.replace("LOW", LAYERS).replace("HIGH", "") + "Recombine Surface{1};"
HEXAHEDRA = HOUSE.replace("LOW", LAYERS).replace("HIGH", LAYERS) + "Recombine Surface{1, 2};"
KINDS = {
    **{f"tetrahedra-{p}": (TETRAHEDRA, p, {[4, 11, 29, 30][p - 1]}) for p in range(1, 5)},
    **{f"hexahedra-{p}": (HEXAHEDRA, p, {[5, 12, 92, 93][p - 1]}) for p in range(1, 5)},
    "mixed-1": (MIXED, 1, {4, 5, 6, 7}),
    "mixed-2": (MIXED, 2, {11, 12, 13, 14}),
    "serendipity": (MIXED + "Mesh.SecondOrderIncomplete = 1;", 2, {11, 17, 18, 19}),
}
PERIODIC = """
SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMin = 0.34;
MeshSize{:} = 0.34; Physical Volume("air") = {1};
Periodic Surface{2} = {1} Translate{1, 0, 0}; Periodic Surface{4} = {3} Translate{0, 1, 0};
"""
WAVE = "2 + sin(2*pi*x)*cos(2*pi*y)/2 + z/3"


def solid(path, kind, options=None):
    geometry, order, _ = KINDS[kind]
    return make_mesh(path, geometry, order, options)


def gmsh_volumes(path):
    """By each cell's centre, which is the mean of its corners."""
    volumes = {}
    with session():
        gmsh.open(str(path))
        mesh = gmsh.model.mesh
        for kind in mesh.getElementTypes(3):
            at, weights = mesh.getIntegrationPoints(kind, "Gauss11")
            own = mesh.getJacobians(kind, at)[1].reshape(-1, len(weights)) @ weights
            volumes |= zip(
                map(tuple, mesh.getBarycenters(kind, -1, False, True).reshape(-1, 3)), own
            )
    return volumes


def vtk_slopes(cell, points):
    """[point, axis, node], by differences that are exact up to degree 4."""

    def basis(at):
        cell.InterpolateFunctions(at, values := np.zeros(cell.GetNumberOfPoints()))
        return values

    def slope(at, step):
        near, far = (basis(at + k * step) - basis(at - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * step.max())

    return np.array([[slope(at, step) for step in np.eye(3) / 8] for at in points])


def vtk_volumes(path):
    """The same from VTK's own shape functions, with the type."""
    reader = vtkHDFReader()
    reader.SetFileName(path)
    reader.Update()
    grid, volumes = reader.GetOutput(), {}
    line, weight = np.polynomial.legendre.leggauss(6)
    for kind, cells in itertools.groupby(range(grid.GetNumberOfCells()), grid.GetCellType):
        cells = list(cells)
        corners = {71: 4, 72: 8, 73: 6}.get(kind, 5)
        at, weights = Block(
            SHAPES[kind] if corners != 5 else "hexahedron", np.eye(3), None
        ).tensor_points((line + 1) / 2, weight / 2)
        slopes = vtk_slopes(grid.GetCell(cells[0]), at)
        for index in cells:
            nodes = vtk_to_numpy(grid.GetCell(index).GetPoints().GetData())
            volumes[tuple(nodes[:corners].mean(0))] = np.linalg.det(slopes @ nodes) @ weights, kind
    return volumes


def assert_same_volumes(run):
    """Returns the whole volume. VTK's pyramid of degree 2 lacks a node, so it is only close."""
    by_gmsh, by_vtk = gmsh_volumes(run.folder / "out.msh"), vtk_volumes(run.result)
    partners = cKDTree(list(by_gmsh)).query(list(by_vtk))[1]
    assert len(set(partners)) == len(by_gmsh)
    for volume, (other, kind) in zip(np.array(list(by_gmsh.values()))[partners], by_vtk.values()):
        assert other == pytest.approx(volume, rel=0.05 if kind == 27 else 1e-9)
    return sum(by_gmsh.values())


@pytest.mark.parametrize("degree", range(1, 5))
@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_vtk_and_gmsh_find_the_volume_of_a_curved_grid(solve, shape, degree):
    """Each coordinate is bent by a polynomial of the cells' degree, so the volume is exact."""
    bent = {"x": "s", "y": f"t + s^{degree}/3", "z": f"w + w*(s + t/2)^{degree - 1}/2"}
    mesh = {"mapped": bent | {"cells": [2, 1, 2], "shape": shape}}
    version = ["2.2", "4.1"][degree % 2]
    config = {"mesh": mesh, "degree": degree, "adapt": {"density": 1}}
    run = solve(config | {"output": {"gmsh": "out.msh", "gmsh_version": version}}, 1 + degree % 2)
    mean = 2 * (1.5 ** (degree + 1) - 0.5 ** (degree + 1) - 1) / (degree * (degree + 1))
    assert assert_same_volumes(run) == pytest.approx(1 + mean / 2, rel=1e-9)
    assert dataset(run, "mahdg/format_version") == 3
    groups, elements, nodes = reopen(run.folder / "out.msh")
    sizes = {
        name: len(tags) // (2 if shape == "tet" else 1) for (_, _, name), tags in groups.items()
    }
    domain = 12 if shape == "tet" else 4
    assert sizes == dict(bottom=4, right=2, top=4, left=2, back=2, front=2, domain=domain)
    right = [nodes[node][0] for tag in groups[2, 2, "right"] for node in elements[tag][1]]
    assert np.array(right) == pytest.approx(1)


@pytest.mark.parametrize(("kind", "options"), list(zip(KINDS, itertools.cycle(FORMATS))), ids=str)
def test_the_output_replaces_the_input_on_2_ranks(solve, tmp_path, kind, options):
    source = solid(tmp_path / "in.msh", kind, options)
    groups, elements, nodes = reopen(source)
    assert KINDS[kind][2] <= {code for code, _ in elements.values()}

    run, output = adapt(solve, source, SLOPE)
    assert_adapted(run, SLOPE, gain=1.5, gap=1e-2 if KINDS[kind][1] == 1 else 1e-3)
    assert_same_volumes(run)
    assert output.read_bytes().split()[:3] == source.read_bytes().split()[:3]
    new_groups, new_elements, new_nodes = reopen(output)
    assert (new_groups, new_elements) == (groups, elements)
    assert max(np.abs(node - nodes[tag]).max() for tag, node in new_nodes.items()) > 0.02


def entities(path):
    """What bounds each entity, and its nodes."""
    with session():
        gmsh.open(str(path))
        model = gmsh.model
        return {
            own: (model.getBoundary([own], oriented=True), set(model.mesh.getNodes(*own)[0]))
            for own in model.getEntities()
        }


@pytest.mark.parametrize("options", [{}, {"SaveAll": 1, "SaveParametric": 1, "FirstNodeTag": 90}])
def test_a_uniform_density_returns_every_node_on_its_entity_on_3_ranks(solve, tmp_path, options):
    # Nektar++ users number their groups from 0.
    source = make_mesh(tmp_path / "in.msh", MIXED.replace('"air", 20', "0"), 2, options)
    output = adapt(solve, source, "3", 3)[1]
    (*before, nodes), (*after, new_nodes) = reopen(source), reopen(output)
    assert max(np.abs(node - nodes[tag]).max() for tag, node in new_nodes.items()) < 1e-13
    # The centres of the arcs belong to no cell.
    used = {own: (rim, tags & set(new_nodes)) for own, (rim, tags) in entities(source).items()}
    assert entities(output) == used and after[0] == before[0]


def test_a_partitioned_file_keeps_its_groups(solve, tmp_path):
    source = solid(tmp_path / "in.msh", "mixed-1")
    with session():
        gmsh.open(str(source))
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "parts.msh"))
    assert reopen(adapt(solve, tmp_path / "parts.msh", "1", 1)[1])[0] == reopen(source)[0]


def test_refining_and_raising_the_degree_split_every_group_on_1_and_3_ranks(solve, tmp_path):
    source = solid(tmp_path / "in.msh", "mixed-1")
    run, output = adapt(solve, source, "1", 3, degree=2, refine=1)
    (groups, _, _), (fine_groups, elements, nodes) = reopen(source), reopen(output)
    # Each of the six pyramids has two more children than other cells have.
    expected = {key: 2 ** key[0] * len(tags) + 12 * (key[0] == 3) for key, tags in groups.items()}
    assert {key: len(tags) for key, tags in fine_groups.items()} == expected
    wall = np.array([nodes[node] for tag in fine_groups[2, 12, ""] for node in elements[tag][1]])
    assert np.hypot(wall[:, 0], wall[:, 1] - 0.5) == pytest.approx(np.hypot(1.5, 0.5), rel=0.01)
    assert len(nodes) == len(dataset(run, "VTKHDF/Points"))
    assert reopen(adapt(solve, source, "1", 1, degree=2, refine=1)[1])[:2] == (
        fine_groups,
        elements,
    )


def links(path):
    """Each periodic entity's original and pairs of nodes, which must lie as the link says."""
    found = {}
    with session():
        gmsh.option.setNumber("Mesh.IgnorePeriodicity", 0)
        gmsh.open(str(path))
        mesh = gmsh.model.mesh
        for own in gmsh.model.getEntities():
            original, images, originals, affine = mesh.getPeriodicNodes(*own, True)
            if len(images):
                found[own] = original, set(zip(images, originals))
                new, old = ([mesh.getNode(k)[0] for k in tags] for tags in (images, originals))
                affine = affine.reshape(4, 4)
                assert new == pytest.approx(old @ affine[:3, :3].T + affine[:3, 3], abs=1e-9)
    return found


@pytest.mark.parametrize(
    ("options", "order", "more"),
    [(FORMATS[0], 1, "Physical Surface(9) = {1:6};"), (FORMATS[3], 2, "")],
    ids=["named", "unnamed"],
)
def test_periodic_links_are_kept_on_2_ranks(solve, tmp_path, options, order, more):
    source = make_mesh(tmp_path / "in.msh", PERIODIC + more, order, options)
    run, output = adapt(solve, source, WAVE)
    assert run.summary["equidistribution"] < run.summary["equidistribution_before"] / 1.5
    assert links(output) == links(source) and {(2, 2), (2, 4)} <= set(links(source))


@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_a_periodic_grid_is_written_with_its_links_on_3_ranks(solve, shape):
    box = {"min": [0, 0, 0], "max": [1, 1, 1], "cells": [4, 3, 3], "shape": shape}
    mesh = {"box": box, "periodic": [["left", "right"], ["bottom", "top"]]}
    config = {"mesh": mesh, "degree": 2, "adapt": {"density": WAVE}, "output": {"gmsh": "out.msh"}}
    found = links(solve(config, 3).folder / "out.msh")
    assert sorted(len(pairs) for _, pairs in found.values()) == [7 * 7, 9 * 7]


def test_only_the_coordinates_of_an_su2_mesh_change_on_3_ranks(solve, tmp_path):
    source = solid(tmp_path / "in.su2", "mixed-1")
    box = "FFD_NBOX= 1\nFFD_SURFACE_POINTS= 40\n"
    box += "".join(f"porch {point} 0.5 0.5 0.5\n" for point in range(40))
    parts = sections(source.read_text())
    text = "".join(parts[key] for key in ["NMARK", "NPOIN", "NDIME", "NELEM"]) + box
    source.write_bytes((text := text.replace(" ", "\t").replace("\n", "\r\n")).encode())
    run = solve(to_su2(on_file(source, SLOPE), gmsh="out.msh"), 3)
    assert_adapted(run, SLOPE, gain=1.5, gap=1e-2)
    assert "FFD boxes are stale" in run.errors and "inverted" not in run.errors
    written = (run.folder / "out.su2").read_bytes().decode()
    assert written != text and without_coordinates(written) == without_coordinates(text)
    rows = sections(written)["NPOIN"].splitlines()[1:]
    assert np.loadtxt(rows)[:, :3] == pytest.approx(dataset(run, "VTKHDF/Points"), abs=1e-15)
    names = {name for _, _, name in reopen(run.folder / "out.msh")[0]}
    assert {"the_floor", "porch", "domain"} < names


def su2_elements(path):
    """The types and the corners of the cells and of the faces, whichever way those are turned."""
    mesh = meshio.read(path)
    rows = [(block.type, mesh.points[row].round(9)) for block in mesh.cells for row in block.data]
    is_face = {"triangle", "quad"}.__contains__
    return {(kind, *(sorted if is_face(kind) else list)(map(tuple, at))) for kind, at in rows}


def test_a_gmsh_mesh_becomes_the_su2_file_that_gmsh_writes_on_2_ranks(solve, tmp_path):
    run = solve(to_su2(on_file(solid(tmp_path / "in.msh", "mixed-1"), 1)), 2)
    assert '"unnamed"' in run.errors
    everything = MIXED + 'Physical Surface("rim") = {CombinedBoundary{ Volume{:}; }};'
    by_gmsh = make_mesh(tmp_path / "gmsh.su2", everything)
    assert su2_elements(run.folder / "out.su2") == su2_elements(by_gmsh)


def test_a_grid_is_written_for_su2_and_pictured_alike_on_1_and_3_ranks(solve):
    box = {"min": [0, 0, 0], "max": [2, 1, 1], "cells": [10, 6, 6]}
    ball = "1 + 4*exp(-20*((x - 1.3)^2 + (y - 0.5)^2 + (z - 0.3)^2))"
    config = to_su2({"mesh": {"box": box}, "adapt": {"density": ball}}, picture="out.png")
    runs = [solve(config, ranks) for ranks in (1, 3)]
    mesh = meshio.read(runs[1].folder / "out.su2")
    assert {kind: len(rows) for kind, rows in mesh.cells_dict.items()} == {
        "hexahedron": 360,
        "quad": 312,
    }
    one, three = (imread(run.folder / "out.png")[..., :3] for run in runs)
    assert one.shape[1] == 1600 and np.abs(one - three).mean() < 1e-3
    # The deepest colour is that of the densest cell, so the cut has passed through the ball.
    assert ((one[..., 0] > 0.85) & (one[..., 1] < 0.3)).mean() > 1e-3


CORNERS = ["0 0 0", "1 0 0", "0 1 0", "0 0 1", "1 1 1", "0.2 0.2 0.2", "1 1 0"]


def test_a_cell_listed_as_its_mirror_image_is_named_and_written_back(solve, tmp_path):
    (tmp_path / "in.msh").write_text(
        by_hand(CORNERS, [(4, "1 2 3 4"), (4, "3 2 4 5"), (2, "1 5 7")])
    )
    run, output = adapt(solve, tmp_path / "in.msh", "1", 1)
    assert "element 2 at" in run.errors and "left out" in run.errors
    assert " 3 2 4 5\n" in output.read_text()


@pytest.mark.parametrize(
    ("elements", "words"),
    [
        ([(2, "1 2 3"), (2, "1 2 4")], ["surface with no 3D cells", "Physical Volume", "node 4"]),
        ([(4, "1 2 3 4"), (4, "2 3 4 6")], ["elements 1 and 2", "tangled"]),
        ([(4, "1 2 3 4"), (4, "1 3 2 7")], ["2", "(0"]),
        ([(4, "1 2 3 4"), (6, "2 3 4 5 5 7")], ["element 2", "node 5 at (1, 1, 1) twice"]),
        ([(4, "1 2 3 8")], ["element 1 uses node 8"]),
        ([(90, "1")], ["prisms of order above 2"]),
    ],
    ids="surface inverted flat collapsed missing order".split(),
)
def test_bad_solids_are_refused_on_2_ranks(refused, tmp_path, elements, words):
    (tmp_path / "bad.msh").write_text(by_hand(CORNERS, elements))
    refused(on_file(tmp_path / "bad.msh", SLOPE), "bad.msh", *words, ranks=2)
