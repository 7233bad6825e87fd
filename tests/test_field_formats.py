"""Field files as VTK, meshio and Gmsh write them. What is read shows in the transferred values."""

import contextlib
import os

import gmsh
import h5py
import meshio
import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkFiltersCore import vtkExtractCells
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOHDF import vtkHDFWriter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOParallelXML import vtkXMLPartitionedDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from geometries import make_mesh, polygon, session
from support import dataset, moved

NAME = "my u"
CELLS = 4


def linear(points, step=2):
    """Every cell holds this exactly."""
    return 1 + step + points[:, 0] + 2 * points[:, 1]


def put(data, values, name=NAME):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    data.AddArray(array)
    return array


def grid(kind=model.VTK_QUAD, step=2, layers=1):
    """The unit square, with the field among other arrays."""
    source = vtkCellTypeSource(cell_type=kind, blocks_dimensions=(CELLS, CELLS, layers))
    source.Update()
    result = model.vtkUnstructuredGrid()
    result.CopyStructure(source.GetOutput())
    points = vtk_to_numpy(result.GetPoints().GetData())
    points /= CELLS
    other = put(result.GetPointData(), points, "other")
    other.SetComponentName(0, "x")
    other.GetRange(-1)
    put(result.GetPointData(), linear(points, step))
    return result


def save(writer, data, path):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def as_meshio(step=2, mixed=False):
    source = grid(step=step)
    points = vtk_to_numpy(source.GetPoints().GetData()).astype(float)
    quads = vtk_to_numpy(source.GetCells().GetConnectivityArray()).reshape(-1, 4)
    halves = [("triangle", quads[0, [[0, 1, 2], [0, 2, 3]]]), ("quad", quads[1:])]
    cells = halves if mixed else [("quad", quads)]
    return meshio.Mesh(points, cells, {"u": linear(points, step), "other": points})


def halves(step=2):
    """Two parts, each with a row of ghost cells that reach points with wrong values."""
    parts = model.vtkPartitionedDataSet()
    for index, (first, last) in enumerate([(0, 11), (4, 15)]):
        extract = vtkExtractCells(input_data=grid(step=step))
        extract.AddCellRange(first, last)
        extract.Update()
        part, side = extract.GetOutput(), 1 - 2 * index
        put(part.GetCellData(), np.repeat(np.uint8([0, 0, 1])[::side], CELLS), "vtkGhostType")
        beyond = side * (vtk_to_numpy(part.GetPoints().GetData())[:, 1] - 0.5) > 0
        vtk_to_numpy(part.GetPointData().GetArray(NAME))[beyond] = 99
        parts.SetPartition(index, part)
    return parts


def listing(path, kind, entries):
    path.write_text(f'<VTKFile type="{kind}"><{kind}>{"".join(entries)}</{kind}></VTKFile>')
    return path


def pvtu(folder, step=2):
    save(vtkXMLPartitionedDataSetWriter(), halves(step), folder / f"parts{step}.vtpd")
    pieces = [f'<Piece Source="{p.relative_to(folder)}"/>' for p in folder.glob(f"parts{step}/*")]
    return listing(folder / f"flow{step}.pvtu", "PUnstructuredGrid", pieces)


def config(file, field=NAME, **more):
    density = {"file": str(file), "field": field, "monitor": "gradient"} | more
    mesh = {"rectangle": {"cells": [5, 3]}}
    return {"mesh": mesh, "degree": 1, "adapt": {"density": density, "transfer": [field]}}


@pytest.fixture
def check(solve):
    def run(file, field=NAME, holds=2, ranks=1, **more):
        done = solve(config(file, field, **more), ranks)
        found = dataset(done, f"VTKHDF/PointData/{field}")
        assert found == pytest.approx(linear(moved(done), holds), abs=1e-6)
        return done

    return run


@pytest.fixture
def check_steps(check):
    """For a file with the steps 0, 1 and 2, at half those times."""

    def run(file, field=NAME):
        assert "step 2 of 0 to 2, time 1\n" in check(file, field).output
        assert "step 1 of 0 to 2, time 0.5\n" in check(file, field, 1, step=1).output

    return run


@pytest.mark.parametrize("compressor", ["LZ4", "LZMA"])
def test_compressed_vtu_with_repeated_pieces(check, tmp_path, compressor):
    writer = vtkXMLUnstructuredGridWriter(number_of_pieces=4, block_size=64)
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    check(save(writer, grid(), tmp_path / "flow.vtu"))


@pytest.mark.parametrize("mode", ["Ascii", "Appended"])
def test_time_steps_in_one_vtu(check_steps, tmp_path, mode):
    data, path = grid(), tmp_path / "flow.vtu"
    writer = vtkXMLUnstructuredGridWriter(file_name=str(path), number_of_time_steps=3)
    getattr(writer, f"SetDataModeTo{mode}")()
    writer.SetInputData(data)
    writer.Start()
    for step in range(3):
        array = data.GetPointData().GetArray(NAME)
        array.DeepCopy(grid(step=step).GetPointData().GetArray(NAME))
        array.Modified()
        writer.WriteNextTime(step / 2)
    writer.Stop()
    check_steps(path)


def test_a_series_of_partitioned_files_with_ghost_cells(check, check_steps, refused, tmp_path):
    steps = [f'<DataSet timestep="{k / 2}" file="{pvtu(tmp_path, k).name}"/>' for k in (2, 0, 1)]
    series = listing(tmp_path / "flow.pvd", "Collection", steps)
    check(tmp_path / "flow2.pvtu", ranks=3)
    check_steps(series)
    refused(config(series, step=3), "flow.pvd", "0 to 2", ranks=1)
    refused(config(series, "speed"), f'"{NAME}"', '"other"', ranks=1)
    next(tmp_path.glob("parts2/*_1.vtu")).unlink()
    refused(config(series), "flow.pvd", "flow2.pvtu", "_1.vtu", ranks=2)


def test_vtkhdf_with_external_partitions(check, refused, tmp_path):
    path = save(vtkHDFWriter(use_external_partitions=True), halves(), tmp_path / "flow.vtkhdf")
    check(path)
    (tmp_path / "flow_part1.vtkhdf").unlink()
    refused(config(path), "flow_part1.vtkhdf", "cannot be read", ranks=1)


def test_a_header_that_crashes_the_hdf5_library_is_refused(refused, tmp_path):
    with h5py.File(path := tmp_path / "flow.vtkhdf", "w") as file:
        file.create_dataset("VTKHDF/NumberOfPoints", (1,), "i8", maxshape=(None,), chunks=(77,))
        file["VTKHDF/Types"], file[f"VTKHDF/PointData/{NAME}"] = [5], [1.0]
    # The size of a chunk, followed by that of a number.
    sizes, whole = np.uint32([77, 8]).tobytes(), path.read_bytes()
    assert whole.count(sizes) == 1
    path.write_bytes(whole.replace(sizes, np.uint32([0, 8]).tobytes()))
    refused(config(path), "flow.vtkhdf", "write it again", ranks=2)


@pytest.mark.parametrize(
    ("kind", "version", "encoding"),
    [
        ("quad", 51, 2),
        ("wedge", 42, 1),
        ("polyhedron", 42, 2),
        ("surface", 51, 1),
        ("image", 42, 2),
    ],
)
def test_legacy_vtk(check, tmp_path, kind, version, encoding):
    data = grid(getattr(model, f"VTK_{kind.upper()}", model.VTK_QUAD))
    if kind == "surface":
        data = vtkGeometryFilter()(data)
    elif kind == "image":
        values = data.GetPointData().GetArray(NAME)
        data = model.vtkImageData(dimensions=(CELLS + 1, CELLS + 1, 1), spacing=[1 / CELLS] * 3)
        data.GetPointData().SetScalars(values)
    note = vtkStringArray(name="note")
    for text in ["two words", "", 70 * "long"]:
        note.InsertNextValue(text)
    data.GetFieldData().AddArray(note)
    check(
        save(vtkDataSetWriter(file_version=version, file_type=encoding), data, tmp_path / "a.vtk")
    )


def test_a_layer_of_cells_is_a_plane_field_and_two_are_refused(solve, refused, tmp_path):
    runs = []
    for kind in [model.VTK_QUAD, model.VTK_HEXAHEDRON]:
        data = grid(kind)
        put(data.GetCellData(), 1 + np.arange(CELLS**2) / 20, "p")
        path = save(vtkXMLUnstructuredGridWriter(), data, tmp_path / "flow.vtu")
        runs.append(solve(config(path, "p", monitor="value")))
    assert moved(runs[1]) == pytest.approx(moved(runs[0]), abs=1e-9)
    save(vtkXMLUnstructuredGridWriter(), grid(model.VTK_HEXAHEDRON, layers=2), path)
    refused(config(path), "one layer", ranks=1)


def test_polygons_as_meshio_writes_them(check, tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 0.5, 0], [0.5, 1, 0], [0, 1, 0], [1, 1, 0]])
    cells = [("polygon", [[0, 1, 2, 3, 4]]), ("triangle", [[2, 5, 3]])]
    meshio.Mesh(points, cells, {"u": linear(points)}).write(tmp_path / "flow.vtk")
    check(tmp_path / "flow.vtk", "u")


@pytest.mark.parametrize("form", ["XML", "HDF", "Binary"])
def test_xdmf(check, tmp_path, form):
    with contextlib.chdir(tmp_path):
        as_meshio(mixed=form != "HDF").write("flow.xdmf", data_format=form)
    check(tmp_path / "flow.xdmf", "u")


def test_an_xdmf_series(check_steps, tmp_path):
    with contextlib.chdir(tmp_path), meshio.xdmf.TimeSeriesWriter("flow.xdmf") as series:
        series.write_points_cells(as_meshio().points, as_meshio().cells)
        for step in range(3):
            series.write_data(step / 2, point_data=as_meshio(step).point_data)
    check_steps(tmp_path / "flow.xdmf", "u")


STRUCTURED = """<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY data "flow.h5">]>
<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<DataItem Name="x" Dimensions="5">0 0.25 0.5 0.75 1</DataItem>
<Grid><Topology TopologyType="2DRectMesh" Dimensions="5 5"/><Geometry GeometryType="VXVY">
<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]</DataItem>
<DataItem Reference="/Xdmf/Domain/DataItem[1]"/></Geometry>
<Attribute Name="u">
<DataItem ItemType="HyperSlab"><DataItem Dimensions="3 2">1 0 1 1 1 25</DataItem>
<DataItem Format="HDF">&data;:/u</DataItem></DataItem></Attribute></Grid></Domain></Xdmf>"""


def structured(folder, text=STRUCTURED):
    with h5py.File(folder / "flow.h5", "w") as file:
        file["u"] = [as_meshio(step).point_data["u"] for step in (0, 2)]
        file.create_dataset("outside", (2, 25), float, external=str(folder / "private"))
        file.create_dataset("huge", (2, 4 * 10**9), float, chunks=(1, 10))
    (folder / "flow.xmf").write_text(text)
    return folder / "flow.xmf"


def test_xdmf_with_an_entity_references_and_a_hyperslab(check, tmp_path):
    check(structured(tmp_path), "u")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({'data "flow.h5"': 'data SYSTEM "private"'}, "&data;"),
        ({'"flow.h5"': f'"{"x" * 5000}"', "&data;": "&data;" * 5000}, "expand"),
        ({"<Grid>": '<xi:include href="private"/><Grid>'}, "only data files"),
        ({"&data;": "private"}, "not a regular file"),
        ({":/u": ":/outside"}, "not HDF5"),
        ({":/u": ":/huge", "1 25<": "1 4000000000<"}, "more numbers"),
        ({'Name="x" Dim': 'Name="x" Reference="/Xdmf/Domain/DataItem" Dim'}, "circle"),
        ({"<Grid>": "<Grid>" * 9999}, "nested"),
    ],
)
def test_xml_reads_only_its_data_files_within_limits(refused, tmp_path, changes, cause):
    # Opening this would block until the run's time is up.
    os.mkfifo(tmp_path / "private")
    text = STRUCTURED
    for old, new in changes.items():
        text = text.replace(old, new)
    refused(config(structured(tmp_path, text), "u"), "flow.xmf", cause, ranks=1)


def test_a_series_that_lists_itself_is_refused(refused, tmp_path):
    path = listing(tmp_path / "flow.pvd", "Collection", ['<DataSet file="flow.pvd"/>'])
    refused(config(path), "a list of files itself", ranks=1)


def test_gmsh_element_node_data_on_clockwise_cubic_cells(check_steps, tmp_path):
    clockwise = polygon([(0, 0), (0, 1), (1, 1), (1, 0)], 0.4) + "Physical Surface(1) = {1};"
    mesh = make_mesh(tmp_path / "in.msh", clockwise, 3)
    with session():
        gmsh.open(str(mesh))
        _, (tags,), (nodes,) = gmsh.model.mesh.getElements(2)
        points = np.array([gmsh.model.mesh.getNode(node)[0] for node in nodes])
        view = gmsh.view.add(NAME)
        for step in range(3):
            values = linear(points, step)
            gmsh.view.addHomogeneousModelData(
                view, step, "", "ElementNodeData", tags, values, step / 2
            )
        gmsh.view.write(view, str(tmp_path / "flow.msh"))
    check_steps(tmp_path / "flow.msh")
