"""Fields in three dimensions: their files, their monitors and their transfer."""

import contextlib

import gmsh
import meshio
import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkExtractCells
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOHDF import vtkHDFWriter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import solve_adapt_solve
from geometries import session
from support import dataset
from test_field_formats import listing, put, save

# Prisms, hexahedra, and tetrahedra that meet those through pyramids, in the unit cube.
MIXED = """
Point(1) = {0, 0, 0}; Point(2) = {0, 0.5, 0}; Point(3) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3};
a[] = Extrude {1, 0, 0} { Line{1}; Layers{2}; Recombine; };
b[] = Extrude {1, 0, 0} { Line{2}; Layers{2}; };
c[] = Extrude {0, 0, 0.4} { Surface{a[1], b[1]}; Layers{1}; Recombine; };
Extrude {0, 0, 0.6} { Surface{c[0], c[6]}; }
Mesh.MeshSizeMin = 0.5;
"""


def polynomial(points, degree):
    x, y, z = points.T
    return 9 + (0.3 + x - 0.7 * y + 0.5 * z) ** degree


def front(points):
    x, y, z = points.T
    return np.tanh(12 * (x - 0.4 - 0.2 * y * z))


def nodes(run):
    return dataset(run, "VTKHDF/Points")


def box(file, cells=3, shape="hex", degree=1, **density):
    mesh = {"box": {"min": [0, 0, 0], "max": [1, 1, 1], "cells": [cells] * 3, "shape": shape}}
    return {"mesh": mesh, "degree": degree, "adapt": {"density": {"file": str(file)} | density}}


def cube(kind="HEXAHEDRON", degree=1, cells=2, low=0.0, high=1.0):
    """From `low` to `high` in z, with a polynomial that its cells hold."""
    source = vtkCellTypeSource(cell_type=getattr(model, f"VTK_{kind}"), cell_order=degree)
    source.SetBlocksDimensions(cells, cells, cells)
    source.SetOutputPrecision(1)
    source.Update()
    grid = model.vtkUnstructuredGrid()
    grid.CopyStructure(source.GetOutput())
    points = vtk_to_numpy(grid.GetPoints().GetData())
    points[:] = points / cells * [1, 1, high - low] + [0, 0, low]
    put(grid.GetPointData(), polynomial(points, degree), "u")
    return grid


def layers(kinds, degree):
    """One layer of each kind of cell."""
    ends, whole = np.linspace(0, 1, len(kinds) + 1), vtkAppendFilter()
    for kind, low, high in zip(kinds, ends, ends[1:]):
        whole.AddInputData(cube(kind, degree, 2, low, high))
    whole.Update()
    return whole.GetOutput()


def sample(path, cells, on_cells=False, **fields):
    """Has meshio write functions of the points on hexahedra."""
    grid = cube(cells=cells)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    hexahedra = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 8)
    data = {
        name: u(points[hexahedra].mean(1) if on_cells else points) for name, u in fields.items()
    }
    arrays = {"cell_data": {k: [v] for k, v in data.items()}} if on_cells else {"point_data": data}
    meshio.Mesh(points, [("hexahedron", hexahedra)], **arrays).write(path)
    return path


@pytest.fixture
def check(solve):
    """What is read shows in the transferred values, at nodes that are not the file's."""

    def run(file, degree, ranks=0, error=1e-10):
        config = box(file, 5, field="u", max_contrast=1.01)
        config["adapt"]["transfer"] = ["u"]
        done = solve(config, ranks)
        found = dataset(done, "VTKHDF/PointData/u")
        assert found == pytest.approx(polynomial(nodes(done), degree), abs=error)

    return run


@pytest.mark.parametrize(
    ("kinds", "degree"),
    [
        ("TETRA HEXAHEDRON WEDGE PYRAMID", 1),
        ("QUADRATIC_TETRA QUADRATIC_HEXAHEDRON QUADRATIC_WEDGE QUADRATIC_PYRAMID", 2),
        ("TRIQUADRATIC_HEXAHEDRON LAGRANGE_WEDGE", 2),
        ("LAGRANGE_TETRAHEDRON LAGRANGE_HEXAHEDRON LAGRANGE_WEDGE", 5),
    ],
)
def test_every_kind_of_vtk_cell(check, tmp_path, kinds, degree):
    grid = layers(kinds.split(), degree)
    check(save(vtkXMLUnstructuredGridWriter(), grid, tmp_path / "flow.vtu"), degree)


def test_lagrange_hexahedra_in_the_order_before_vtk_9(check, tmp_path):
    grid = cube("LAGRANGE_HEXAHEDRON", 3)
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 64)
    cells[:, 28:32] = cells[:, [30, 31, 28, 29]]
    check(save(vtkXMLUnstructuredGridWriter(), grid, tmp_path / "flow.vtu"), 3)


def test_legacy_files_and_vtkhdf(check, tmp_path):
    grid = layers(["QUADRATIC_TETRA", "TRIQUADRATIC_HEXAHEDRON"], 2)
    check(save(vtkDataSetWriter(file_type=2), grid, tmp_path / "flow.vtk"), 2)
    check(save(vtkHDFWriter(), grid, tmp_path / "flow.vtkhdf"), 2)
    image = model.vtkImageData(dimensions=(3, 4, 5), spacing=[1 / 2, 1 / 3, 1 / 4])
    points = np.array([image.GetPoint(k) for k in range(60)])
    put(image.GetPointData(), polynomial(points, 1), "u")
    check(save(vtkDataSetWriter(), image, tmp_path / "image.vtk"), 1, error=1e-5)


def in_pieces(folder, grid, count):
    """A series of one PVTU."""
    for piece, cells in enumerate(np.array_split(np.arange(grid.GetNumberOfCells()), count)):
        extract = vtkExtractCells(input_data=grid)
        extract.AddCellRange(cells[0], cells[-1])
        extract.Update()
        save(vtkXMLUnstructuredGridWriter(), extract.GetOutput(), folder / f"{piece}.vtu")
    pieces = [f'<Piece Source="{piece}.vtu"/>' for piece in range(count)]
    listing(folder / "flow.pvtu", "PUnstructuredGrid", pieces)
    return listing(folder / "flow.pvd", "Collection", ['<DataSet file="flow.pvtu"/>'])


def test_a_series_of_pieces_on_3_ranks(check, tmp_path):
    check(in_pieces(tmp_path, cube("QUADRATIC_HEXAHEDRON", 2, 4), 5), 2, ranks=3)


def gmsh_field(path, order, support="NodeData", **options):
    path.with_suffix(".geo").write_text(MIXED)
    with session():
        gmsh.open(str(path.with_suffix(".geo")))
        for name, value in (options | {"ElementOrder": order}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        kinds, cells, listed = gmsh.model.mesh.getElements(3)
        assert len(kinds) == 4
        tags, points, _ = gmsh.model.mesh.getNodes()
        values = np.zeros(int(tags.max()) + 1)
        values[tags] = polynomial(points.reshape(-1, 3), order)
        rows = values[tags, None]
        if support == "ElementNodeData":
            rows = [row for own, n in zip(cells, listed) for row in values[n].reshape(len(own), -1)]
            tags = np.concatenate(cells)
        view = gmsh.view.add("u")
        gmsh.view.addModelData(view, 0, "", support, tags, rows)
        gmsh.view.write(view, str(path))
    return path


@pytest.mark.parametrize(
    ("order", "support", "options"),
    [
        (2, "NodeData", {"SecondOrderIncomplete": 1, "Binary": 1}),
        (2, "ElementNodeData", {"MshFileVersion": 2.2}),
        (2, "ElementNodeData", {"SecondOrderIncomplete": 1}),
    ],
)
def test_gmsh_data_on_all_four_shapes(check, tmp_path, order, support, options):
    check(gmsh_field(tmp_path / "flow.msh", order, support, **options), order)


@pytest.mark.parametrize(("order", "form"), [(1, "XML"), (2, "HDF")])
def test_xdmf_as_meshio_writes_it(check, tmp_path, order, form):
    kinds = ["TETRA HEXAHEDRON WEDGE PYRAMID", "QUADRATIC_TETRA TRIQUADRATIC_HEXAHEDRON"][order - 1]
    save(vtkXMLUnstructuredGridWriter(), layers(kinds.split(), order), tmp_path / "flow.vtu")
    with contextlib.chdir(tmp_path):
        meshio.read("flow.vtu").write("flow.xdmf", data_format=form)
    check(tmp_path / "flow.xdmf", order)


def test_an_su2_restart_on_2_ranks(solve, refused, tmp_path):
    mesh = meshio.read(sample(tmp_path / "flow.vtu", 6, u=front))
    cells = "".join(f"12 {' '.join(map(str, cell))}\n" for cell in mesh.cells[0].data)
    points = "".join(f"{x} {y} {z}\n" for x, y, z in mesh.points)
    path = tmp_path / "mesh.su2"
    path.write_text(f"NDIME= 3\nNELEM= 216\n{cells}NPOIN= 343\n{points}NMARK= 0\n")
    columns = np.c_[range(343), mesh.points, mesh.point_data["u"], mesh.points[:, ::-1]]
    header = '"PointID","x","y","z","Pressure","Momentum_x","Momentum_y","Momentum_z"'
    np.savetxt(tmp_path / "restart.csv", columns, "%.17g", ",", header=header, comments="")
    density = {"file": str(tmp_path / "restart.csv"), "monitor": "auto"}
    adapt = {"density": density, "transfer": ["Momentum"]}
    run = solve({"mesh": {"file": str(path)}, "adapt": adapt}, 2)
    assert dataset(run, "VTKHDF/PointData/Momentum") == pytest.approx(
        nodes(run)[:, ::-1], abs=1e-12
    )
    same = {"density": density | {"file": str(tmp_path / "flow.vtu")}}
    assert nodes(run) == pytest.approx(
        nodes(solve({"mesh": {"file": str(path)}, "adapt": same})), abs=1e-4
    )
    assert np.abs(nodes(run) - mesh.points).max() > 0.1
    plane = {"mesh": {"rectangle": {"cells": [2, 2]}}, "adapt": {"density": density}}
    refused(plane, "restart of a 3D mesh, but the mesh is 2D", ranks=1)


def test_a_field_of_another_dimension_is_refused(refused, tmp_path):
    flat = save(vtkXMLUnstructuredGridWriter(), cube("QUAD"), tmp_path / "flat.vtu")
    refused(box(flat, field="u"), "flat.vtu", "no cells with a volume, but the mesh is 3D", ranks=2)
    for solid in [sample(tmp_path / "flow.vtu", 2, u=front), gmsh_field(tmp_path / "flow.msh", 1)]:
        config = box(solid, field="u") | {"mesh": {"rectangle": {"cells": [2, 2]}}}
        refused(config, solid.name, "but the mesh is 2D", ranks=1)


@pytest.mark.parametrize(("monitor", "shape"), [("auto", "tet"), ("hessian", "hex")])
def test_1_and_3_ranks_give_one_mesh(solve, tmp_path, monitor, shape):
    grid = cube("TETRA", 1, 8)
    put(grid.GetPointData(), front(vtk_to_numpy(grid.GetPoints().GetData())), "u")
    whole = save(vtkXMLUnstructuredGridWriter(), grid, tmp_path / "flow.vtu")
    one, three = (
        solve(box(file, 6, shape, field="u", monitor=monitor), ranks)
        for file, ranks in [(whole, 0), (in_pieces(tmp_path, grid, 4), 3)]
    )
    assert np.abs(nodes(one) - dataset(one, "VTKHDF/PointData/background")).max() > 0.1
    assert nodes(three) == pytest.approx(nodes(one), abs=1e-4)


@pytest.mark.parametrize("on_cells", [False, True])
def test_constants_slopes_and_noise_move_nothing(solve, tmp_path, on_cells):
    def noise(points):
        return np.random.default_rng(1).standard_normal(len(points))

    fields = {
        "constant": lambda at: 0 * noise(at) + 0.1,
        "double": lambda at: 1e5 * (1 + 2e-16 * noise(at)),
        "single": lambda at: np.float32(1e5 * (1 + 3e-8 * noise(at))),
        "around_zero": lambda at: 1e-17 * noise(at),
    } | ({} if on_cells else {"slope": lambda at: polynomial(at, 1)})
    file = sample(tmp_path / "flow.vtu", 12, on_cells, **fields)
    run = solve(box(file, 5, "tet", field=list(fields), monitor="auto"), 0)
    assert nodes(run) == pytest.approx(dataset(run, "VTKHDF/PointData/background"), abs=1e-12)
    assert "nothing to refine" in run.errors


def test_a_conservative_transfer_to_moved_cubic_cells_on_2_ranks(solve, tmp_path):
    grid = cube("LAGRANGE_TETRAHEDRON", 3)
    put(grid.GetCellData(), 1 + np.arange(grid.GetNumberOfCells()) % 5.0, "steps")
    file = save(vtkXMLUnstructuredGridWriter(), grid, tmp_path / "flow.vtu")
    config = box(file, 3, degree=3, field="u")
    config["adapt"]["transfer"] = ["u", "steps"]
    run = solve(config, 2)
    assert np.abs(nodes(run) - dataset(run, "VTKHDF/PointData/background")).max() > 0.01
    assert dataset(run, "VTKHDF/PointData/u") == pytest.approx(polynomial(nodes(run), 3), abs=1e-11)
    assert abs(run.summary["transfer"]["steps"]["integral_change"][0]) > 1e-5
    config["adapt"]["conservative"] = True
    assert abs(solve(config, 2).summary["transfer"]["steps"]["integral_change"][0]) < 1e-12


def test_a_poisson_problem_adapted_to_its_own_solution_has_half_the_error(tmp_path):
    before, after = solve_adapt_solve.main(tmp_path, 3, 14)
    assert after < before / 2
