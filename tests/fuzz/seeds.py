"""Writes the fuzzers' first inputs and dictionaries into the folder given as the argument."""

import contextlib
import itertools
import json
import re
import sys
from pathlib import Path

import gmsh
import h5py
import meshio
import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

ROOT = Path(__file__).resolve().parents[2]

FORMULAS = [
    "1 + 20*sech(200*(x^2 + y^2 - 0.25^2))^2",
    "max(abs(x), min(y, 1e-3, -x), .5)/sqrt(x**2 + 1) - 2^-3^y",
    "atan2(y, x)*sin(pi*x) + cos(y)^-2 - tan(x*y)",
    "exp(-x)*log(y) + sinh(x)/cosh(y) + tanh(x)^0.5",
]

RECTANGLE = {"rectangle": {"min": [-1, 0], "max": [1, 2.5], "cells": [4, 6], "shape": "tri"}}
FIELD = {"file": "a.vtu", "field": "p", "monitor": "hessian", "strength": 5, "smoothing": 1}
CONFIGS = [
    {
        "mesh": RECTANGLE | {"refine": 2, "periodic": [["left", "right"]], "corner_angle": 30},
        "adapt": {"density": "1 + x^2", "boundaries": {"top": "fixed", "bottom": {"curve": "y"}}},
        "output": {"hdf5": "a.vtkhdf", "summary": "a.json", "gmsh": "a.msh", "gmsh_version": 2.2},
    },
    {
        "mesh": {"file": "wing.msh"},
        "adapt": {"density": FIELD | {"max_contrast": 9}, "transfer": ["p"], "conservative": True},
        "checkpoint": {"file": "a.ckpt", "every_seconds": 60},
        "time_limit_seconds": 3600,
    },
    {
        "mesh": {"file": "wing.su2"},
        "adapt": {"density": {"file": ["a.pvd", "b.csv"], "step": "all", "monitor": "auto"}},
        "output": {"su2": "a.su2"},
    },
    {
        "mesh": {"mapped": {"x": "s + t/4", "y": "t", "cells": [3, 3]}},
        "degree": 4,
        "dirichlet": {"f": 1, "g": "(x^2 + y^2)/2", "exact": None},
        "solver": {"method": "fixed-point", "tau": 1, "linear": {"method": "gmres"}},
    },
]

SHIFT = [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]

NUMBERS = "0 -1 255 65536 2147483647 -2147483648 4294967295 18446744073709551615 1e99 1e308 1e-320"
WORDS = {
    "formula": "sin( cos( tan( sinh( cosh( tanh( sech( exp( log( sqrt( abs( atan2( min( max( pi **",
    "config": r"null true false /* */ // \u0000 \ud800 0x",
    "gmsh": "nan inf Affine $ParametricNodes $PartitionedEntities $GhostElements $ElementData "
    "$ElementNodeData",
    "su2": "NDIME= NPOIN= NELEM= NMARK= NZONE= IZONE= MARKER_TAG= MARKER_ELEMS= AOA_OFFSET= % nan",
    "restart": "PointID x y z f_x f_y Pressure nan inf EXT_ITER= ;",
    "collection": "Collection PUnstructuredGrid DataSet Piece input series.pvd parts.pvtu <!ENTITY",
    "legacy": "ASCII BINARY POINTS CELLS CELL_TYPES OFFSETS CONNECTIVITY POLYGONS LINES DIMENSIONS "
    "POINT_DATA CELL_DATA SCALARS VECTORS TENSORS FIELD METADATA COMPONENT_NAMES LOOKUP_TABLE "
    "COLOR_SCALARS X_COORDINATES SPACING ORIGIN string bit vtkGhostType nan %20",
    "xdmf": "Temporal Spatial HyperSlab List Reference Mixed Polygon Hexahedron Wedge 2DSMesh X_Y "
    "2DRectMesh VXVY Seek BaseOffset NodesPerElement Endian Big Cell // [1] nan <!ENTITY &a;",
    "vtkhdf": "Steps Values PartOffsets NumberOfParts CellData vtkGhostType",
    "vtu": "nan inf Int8 UInt8 Int16 UInt16 Int32 UInt32 Int64 UInt64 Float32 Float64 BigEndian "
    "vtkGhostType TimeStep TimeValues HigherOrderDegrees <![CDATA[ ]]> <!-- --> &amp; &#10;",
}


def write_configs(folder: Path) -> None:
    for index, config in enumerate(CONFIGS):
        (folder / f"{index}.json").write_text(json.dumps(config))
    loose = "// A note\r\n{mesh: {file: 'a.msh',}, /* */ degree: 3.0, adapt: {density: 'x'},}"
    for encoding in ["utf-8-sig", "utf-16", "utf-16-be"]:
        (folder / f"{encoding}.json").write_text(loose, encoding=encoding)


def draw_plate(shape: str, order: int) -> None:
    """A few cells with an arc for a roof, periodic sides and named boundaries."""
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    for x, y in [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, -1)]:
        geo.addPoint(x, y, 0)
    sides = [geo.addLine(1, 2), geo.addLine(2, 3), geo.addCircleArc(3, 5, 4), geo.addLine(1, 4)]
    geo.addPlaneSurface([geo.addCurveLoop([1, 2, 3, -4])])
    geo.synchronize()
    for side in sides:
        mesh.setTransfiniteCurve(side, 3 if order == 1 or (order == 2 and side % 2) else 2)
    mesh.setTransfiniteSurface(1)
    if shape != "triangle":
        mesh.setRecombine(2, 1)
    mesh.setPeriodic(1, [2], [4], SHIFT)
    for dimension, tags, name in [(0, [1], ""), (1, [1, 3], "wall"), (1, [2], "in"), (2, [1], "a")]:
        gmsh.model.addPhysicalGroup(dimension, tags, name=name)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", shape == "serendipity")
    mesh.generate(2)
    mesh.setOrder(order)


def draw_block(shape: str, order: int) -> None:
    """The plate drawn up by a layer. With "mixed", tetrahedra and pyramids lie on top of that."""
    draw_plate("triangle" if shape in ("tetrahedron", "prism") else "quad", 4)
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    mesh.clear()
    top, volume, *sides = geo.extrude([(2, 1)], 0, 0, 1, [1], recombine=shape != "tetrahedron")
    volumes = [volume, geo.extrude([top], 0, 0, 1)[1]] if shape == "mixed" else [volume]
    geo.synchronize()
    gmsh.model.addPhysicalGroup(2, [sides[0][1]], name="side")
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in volumes], name="air")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 5)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", shape == "serendipity")
    mesh.generate(3)
    if shape != "tetrahedron":
        mesh.setPeriodic(2, [sides[1][1]], [sides[3][1]], SHIFT)
    mesh.setOrder(order)


def write_solids(folder: Path) -> None:
    """Into the folder of Gmsh's files, and that of SU2's beside it."""
    kinds = [*itertools.product(["tetrahedron", "hexahedron", "prism", "mixed"], [1, 2])]
    kinds += [("tetrahedron", 3), ("hexahedron", 4), ("serendipity", 2)]
    for shape, order in kinds:
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        draw_block(shape, order)
        if order == 1:
            gmsh.write(str(folder.parent / f"su2/{shape}.su2"))
        for version, binary in itertools.product([2.2, 4.1], [0, 1]):
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            gmsh.write(str(folder / f"solid-{shape}-{order}-{version}-{binary}.msh"))
        # Gmsh cannot make a view on curved prisms.
        if order == 1 or shape == "tetrahedron":
            nodes, view = gmsh.model.mesh.getNodes()[0], gmsh.view.add("f")
            gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", nodes, nodes + 0.5)
            gmsh.view.write(view, str(folder / f"solid-{shape}-{order}-field.msh"))
        gmsh.finalize()


def write_meshes(folder: Path) -> None:
    kinds = [*itertools.product(["triangle", "quad"], [1, 2, 4]), ("serendipity", 2)]
    for (shape, order), version, binary in itertools.product(kinds, [2.2, 4.1], [0, 1]):
        gmsh.initialize(readConfigFiles=False)
        options = {"General.Terminal": 0, "Mesh.MshFileVersion": version, "Mesh.Binary": binary}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        draw_plate(shape, order)
        stem = folder / f"{shape}-{order}-{version}-{binary}"
        gmsh.write(f"{stem}.msh")
        if order < 3:
            nodes, cells = gmsh.model.mesh.getNodes()[0], gmsh.model.mesh.getElements(2)[1][0]
            kind, tags = ("ElementData", cells) if shape == "quad" else ("NodeData", nodes)
            view = gmsh.view.add("f")
            for step in range(2):
                gmsh.view.addHomogeneousModelData(view, step, "", kind, tags, tags + 0.5)
            gmsh.view.write(view, f"{stem}-field.msh")
            view, corners = gmsh.view.add("f"), gmsh.model.mesh.getElements(2)[2][0]
            gmsh.view.addHomogeneousModelData(view, 0, "", "ElementNodeData", cells, corners + 0.5)
            gmsh.view.write(view, f"{stem}-broken.msh")
        if order == 1:
            gmsh.option.setNumber("Mesh.SaveParametric", shape == "quad")
            gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
            gmsh.model.mesh.partition(2)
            gmsh.write(f"{stem}-parts.msh")
        gmsh.finalize()


def square_grid(cell_type: int, order: int, on_cells: bool) -> vtk.vtkUnstructuredGrid:
    source = vtk.vtkCellTypeSource()
    source.SetCellType(cell_type)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(*([2, 2, 1] if order == 1 else [1, 1, 1]))
    source.Update()
    grid = vtk.vtkUnstructuredGrid()
    grid.CopyStructure(source.GetOutput())
    points = vtk_to_numpy(grid.GetPoints().GetData())
    points /= points.max()
    values = np.ones((grid.GetNumberOfCells(), 2)) if on_cells else 1 + points[:, 0] ** 2
    array = numpy_to_vtk(values, deep=True)
    array.SetName("f")
    (grid.GetCellData() if on_cells else grid.GetPointData()).AddArray(array)
    return grid


def write_fields(folder: Path) -> None:
    kinds = [
        (vtk.VTK_TRIANGLE, 1),
        (vtk.VTK_QUAD, 1),
        (vtk.VTK_HEXAHEDRON, 1),
        (vtk.VTK_QUADRATIC_TRIANGLE, 2),
        (vtk.VTK_QUADRATIC_QUAD, 2),
        (vtk.VTK_LAGRANGE_TRIANGLE, 4),
        (vtk.VTK_LAGRANGE_QUADRILATERAL, 3),
        (vtk.VTK_PYRAMID, 1),
        (vtk.VTK_QUADRATIC_TETRA, 2),
        (vtk.VTK_LAGRANGE_WEDGE, 2),
        (vtk.VTK_LAGRANGE_HEXAHEDRON, 2),
    ]
    forms = ["ascii", "binary", "raw", "base64"]
    for index, (kind, form, variant) in enumerate(itertools.product(kinds, forms, range(3))):
        writer = vtk.vtkXMLUnstructuredGridWriter()
        writer.SetInputData(square_grid(kind[0], kind[1], on_cells=variant == 1))
        writer.SetDataMode(min(forms.index(form), writer.Appended))
        writer.SetEncodeAppendedData(form == "base64")
        writer.SetCompressorType(1 + index // 12 % 3 if variant == 1 else writer.NONE)
        if variant == 2:
            writer.SetHeaderTypeToUInt64()
            writer.SetByteOrderToBigEndian()
            writer.SetNumberOfPieces(2)
        path = folder / f"{index}.vtu"
        writer.SetFileName(str(path))
        writer.Write()
        if form != "raw":
            # Mutations of what the reader skips are wasted.
            skipped = r'(?s)<InformationKey.*?</InformationKey>| Range\w+="[^"]*"|(?<=\s) +'
            path.write_text(re.sub(skipped, "", path.read_text()))


def save(writer: vtk.vtkAlgorithm, data: vtk.vtkDataObject, path: Path) -> None:
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()


def write_su2(folder: Path) -> None:
    box = "FFD_NBOX= 1\nFFD_SURFACE_POINTS= 1\nwall 1 0.5 0.5 0.5\n"
    for shape in ["triangle", "quad"]:
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        draw_plate(shape, 1)
        gmsh.write(str(path := folder / f"{shape}.su2"))
        gmsh.finalize()
        typed = f"% A note\nNZONE= 1\n{path.read_text()}{box}".replace(" ", "\t")
        (folder / f"{shape}-typed.su2").write_text(typed, newline="\r\n")


def write_restarts(folder: Path) -> None:
    rows = "0,0,0,1,2\n1,1,0,2,2\n3,0,1,1e-1,2\n2,1,1,4,2\n"
    (folder / "scalar.csv").write_text('"PointID","x","y","f","Mach"\n' + rows)
    corners = enumerate(itertools.product([0, 1], repeat=3))
    solid = "".join(f"{k},{x ^ y},{y},{z},{k + 1}\n" for k, (z, y, x) in corners)
    (folder / "solid.csv").write_text('"PointID","x","y","z","f"\n' + solid)
    old = f'"PointID","x","y","f_x","f_y"\n{rows}EXT_ITER= 9\n'
    (folder / "old.dat").write_text(old.replace(",", "\t"))


def write_collections(folder: Path) -> None:
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    steps = '<DataSet timestep="0" file="0.vtu"/><DataSet timestep="1" part="0" file="parts.pvtu"/>'
    for name, kind, entries in [
        ("parts.pvtu", "PUnstructuredGrid", pieces),
        ("series.pvd", "Collection", steps),
    ]:
        text = f'<VTKFile type="{kind}"><{kind}>{entries}</{kind}></VTKFile>'
        (folder / name).write_text(text)
        (folder.parent / "data" / name).write_text(text)
    for index, kind in enumerate([vtk.VTK_QUAD, vtk.VTK_TRIANGLE]):
        path = folder.parent / f"data/{index}.vtu"
        save(vtk.vtkXMLUnstructuredGridWriter(), square_grid(kind, 1, False), path)


def write_legacy(folder: Path) -> None:
    kinds = [vtk.VTK_TRIANGLE, vtk.VTK_WEDGE, vtk.VTK_POLYHEDRON]
    grids = [square_grid(kind, 1, kind == vtk.VTK_WEDGE) for kind in kinds]
    surface, image = vtk.vtkGeometryFilter(), vtk.vtkImageData()
    surface.SetInputData(grids[0])
    surface.Update()
    image.SetDimensions(3, 3, 1)
    image.GetPointData().SetScalars(grids[0].GetPointData().GetArray("f"))
    choices = itertools.product([*grids, surface.GetOutput(), image], [42, 51], [1, 2])
    for index, (data, version, encoding) in enumerate(choices):
        writer = vtk.vtkDataSetWriter()
        writer.SetFileVersion(version)
        writer.SetFileType(encoding)
        save(writer, data, folder / f"{index}.vtk")


def write_xdmf(folder: Path) -> None:
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.0]])
    cells, values = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])], {"f": 1 + points[:, 0]}
    with contextlib.chdir(folder.parent / "data"):
        for count, form in itertools.product([1, 2], ["XML", "HDF", "Binary"]):
            meshio.Mesh(points, cells[:count], values).write(
                f"{form}{count}.xdmf", data_format=form
            )
        solid = np.vstack([np.zeros(3), 3 * np.eye(3)])
        tetrahedron = meshio.Mesh(solid, [("tetra", [[0, 1, 2, 3]])], {"f": 1 + solid[:, 0]})
        tetrahedron.write("solid.xdmf", data_format="XML")
        with meshio.xdmf.TimeSeriesWriter("series.xdmf") as series:
            series.write_points_cells(points, cells)
            for time in range(2):
                series.write_data(time, point_data=values)
        for path in Path().glob("*.xdmf"):
            (folder / path.name).write_text(path.read_text())
    (folder / "references.xdmf").write_text(
        """<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY a "HDF1.h5">]><Xdmf><Domain>
<DataItem Name="x" Dimensions="2">0 1</DataItem>
<Grid GridType="Collection" CollectionType="Temporal">
<Time TimeType="List"><DataItem Dimensions="1">3</DataItem></Time>
<Grid><Topology Type="2DRectMesh" Dimensions="2 2"/><Geometry Type="VXVY">
<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]</DataItem>
<DataItem Reference="/Xdmf/Domain/DataItem[1]"/></Geometry><Attribute Name="f">
<DataItem ItemType="HyperSlab"><DataItem Dimensions="3">0 1 4</DataItem>
<DataItem Format="HDF">&a;:/data2</DataItem></DataItem></Attribute></Grid></Grid></Domain></Xdmf>"""
    )


def describe_vtkhdf(path: Path, kinds: list[int]) -> list[str]:
    """Writes a part for each kind of cell, and gives the file as the fuzzer's lines."""
    parts = vtk.vtkPartitionedDataSet()
    for index, kind in enumerate(kinds):
        parts.SetPartition(index, square_grid(kind, 1, False))
    save(vtk.vtkHDFWriter(), parts, path)
    lines = []

    def describe(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            words = [name, "x".join(map(str, item.shape)), *map(str, item[()].ravel())]
            lines.append(" ".join(words) + "\n")

    with h5py.File(path) as file:
        file["VTKHDF"].visititems(describe)
    return lines


def write_vtkhdf(folder: Path) -> None:
    data = folder.parent / "data"
    solid = describe_vtkhdf(data / "solid.vtkhdf", [vtk.VTK_HEXAHEDRON, vtk.VTK_WEDGE])
    (folder / "solid.txt").write_text("".join(solid))
    lines = describe_vtkhdf(data / "parts.vtkhdf", [vtk.VTK_QUAD, vtk.VTK_TRIANGLE])
    (folder / "parts.txt").write_text("".join(lines))
    lines += [f"Steps/{name} 2 0 1\n" for name in ["Values", "PartOffsets"]]
    lines += ["Steps/PointOffsets 2 0 9\n", "Steps/PointDataOffsets/f 2 0 9\n"]
    lines += ["Steps/CellOffsets 2x1 0 4\n", "Steps/ConnectivityIdOffsets 2x1 0 16\n"]
    (folder / "steps.txt").write_text("".join(lines))


def write_formulas(folder: Path) -> None:
    for index, formula in enumerate(FORMULAS):
        (folder / f"{index}.txt").write_text(formula)


def main(folder: Path) -> None:
    writers = {
        "formula": write_formulas,
        "config": write_configs,
        "gmsh": write_meshes,
        "su2": write_su2,
        "restart": write_restarts,
        "vtu": write_fields,
        "collection": write_collections,
        "legacy": write_legacy,
        "xdmf": write_xdmf,
        "vtkhdf": write_vtkhdf,
    }
    (folder / "data").mkdir(parents=True, exist_ok=True)
    keys = re.findall(r'"[\w$-]+"', (ROOT / "configs/schema.json").read_text())
    for reader, write in writers.items():
        (folder / reader).mkdir(parents=True, exist_ok=True)
        write(folder / reader)
        words = f"{NUMBERS} {WORDS[reader]}".split() + (keys if reader == "config" else [])
        lines = [json.dumps(word) + "\n" for word in sorted(set(words))]
        (folder / f"{reader}.dict").write_text("".join(lines))
    write_solids(folder / "gmsh")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
