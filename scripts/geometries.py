"""Has Gmsh mesh the example geometries, and some that are hard for a mesh mover."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh

from launch import ROOT


def polygon(corners: list[tuple[float, float]], size: float) -> str:
    count = len(corners)
    points = "".join(
        f"Point({k}) = {{{x}, {y}, 0, {size}}};" for k, (x, y) in enumerate(corners, 1)
    )
    lines = "".join(f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1))
    return f"{points}{lines} Curve Loop(1) = {{1 : {count}}}; Plane Surface(1) = {{1}};"


def solid(shapes: str, size: float) -> str:
    return (
        f'SetFactory("OpenCASCADE"); {shapes} Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};'
    )


CUT = "BooleanDifference{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }"
GEOMETRIES = {
    "airfoil": (ROOT / "configs/gmsh/airfoil.geo").read_text(),
    "ramp": (ROOT / "configs/gmsh/ramp.geo").read_text(),
    "disc": solid("Disk(1) = {0, 0, 0, 1};", 0.06),
    "annulus": solid(
        "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.3};"
        "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }",
        0.05,
    ),
    "plate": solid(
        "Rectangle(1) = {0, 0, 0, 2, 1};"
        f"Disk(2) = {{0.6, 0.5, 0, 0.2}}; Disk(3) = {{1.4, 0.4, 0, 0.12}}; {CUT}",
        0.035,
    ),
    "windows": solid(
        "Rectangle(1) = {0, 0, 0, 2, 1}; Rectangle(2) = {0.4, 0.35, 0, 0.3, 0.3};"
        f"Disk(3) = {{1.4, 0.5, 0, 0.25, 0.17}}; {CUT}",
        0.035,
    ),
    "step": polygon([(0, 0), (0.6, 0), (0.6, 0.2), (3, 0.2), (3, 1), (0, 1)], 0.04),
    "ell": polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)], 0.06),
    "notch": polygon([(0, 0), (1, 0), (1, 0.47), (0.5, 0.5), (1, 0.53), (1, 1), (0, 1)], 0.03),
    "wedge": polygon([(0, 0), (2, 0), (1.6, 0.6)], 0.03),
}


@contextmanager
def session() -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.finalize()


def make_mesh(
    path: Path, geometry: str, order: int = 1, options: dict[str, float] | None = None
) -> Path:
    """Mesh a named geometry, or the text of a .geo file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    source = path.with_suffix(".geo")
    source.write_text(GEOMETRIES.get(geometry, geometry) + "\n")
    with session():
        gmsh.open(str(source))
        for name, value in ({"ElementOrder": order} | (options or {})).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(path))
    return path
