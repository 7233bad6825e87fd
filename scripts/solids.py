"""Seeded random solids, each with a front of contrast 6 that meets its obstacle."""

import math
import random
from collections.abc import Callable

from geometries import polygon
from obstacles import Obstacle

OCC = 'SetFactory("OpenCASCADE");'
BOX = OCC + "Box(1) = {0, 0, 0, 2, 1, 1};"
CUT = "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
CONTRAST = 6

# A geometry from the size of its tetrahedra, and the x at which the front should cross it.
Maker = Callable[[random.Random, float], tuple[str, float]]


def extruded(plane: str, draw: random.Random, size: float) -> str:
    """Surface 1 drawn out along z: into tetrahedra, into prisms, or into mostly hexahedra."""
    cells = draw.choice(["tetrahedra", "prisms", "hexahedra"])
    size *= {"tetrahedra": 1, "prisms": 0.8, "hexahedra": 0.62}[cells]
    layers = "" if cells == "tetrahedra" else f"Layers{{{round(1 / size)}}}; Recombine;"
    quads = "Recombine Surface{1};" * (cells == "hexahedra")
    extrusion = f"Extrude{{0, 0, 1}}{{ Surface{{1}}; {layers} }}"
    return f"{plane} {quads} {extrusion} Mesh.MeshSizeMax = {size};"


def pipe(draw: random.Random, size: float) -> tuple[str, float]:
    """Straight, narrowing or bent."""
    radius, bend = draw.uniform(0.52, 0.6), draw.uniform(1.5, 2.5)
    shape = draw.choice(
        [
            f"Cylinder(1) = {{0, 0.5, 0.5, 2, 0, 0, {radius}}};",
            f"Cone(1) = {{0, 0.5, 0.5, 2, 0, 0, {1.25 * radius}, {0.75 * radius}}};",
            f"Torus(1) = {{0, 0, 0, {bend}, {radius}, {2 / bend}}};"
            "Rotate{{0, 0, 1}, {0, 0, 0}, -Pi/2}{ Volume{1}; }"
            f"Translate{{0, {bend + 0.3}, 0.5}}{{ Volume{{1}}; }}",
        ]
    )
    return f"{OCC} {shape} Mesh.MeshSizeMax = {size};", draw.uniform(0.7, 1.2)


def holed_plane(draw: random.Random) -> tuple[str, float]:
    """Surface 1 around an ellipse, which is curve 5; and the x of that one's nose."""
    x, radius = draw.uniform(0.8, 1.2), draw.uniform(0.15, 0.25)
    return (
        f"{OCC} Rectangle(1) = {{0, 0, 0, 2, 1}};"
        f"Disk(2) = {{{x}, 0.5, 0, {radius}, {radius * draw.uniform(0.7, 1)}}};"
        "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    ), x - radius


def strut(draw: random.Random, size: float) -> tuple[str, float]:
    plane, nose = holed_plane(draw)
    return extruded(plane, draw, size), nose


def step(draw: random.Random, size: float) -> tuple[str, float]:
    x, height, run = draw.uniform(0.6, 1.2), draw.uniform(0.15, 0.35), draw.choice([0, 0, 0.4])
    corners = [(0, 0), (x, 0), (x + run, height), (2, height), (2, 1), (0, 1)]
    return extruded(polygon(corners, 1), draw, 0.95 * size), x


def sphere(draw: random.Random, size: float) -> tuple[str, float]:
    """Afloat, or sunk into a wall."""
    x, radius, y = draw.uniform(0.8, 1.2), draw.uniform(0.2, 0.3), draw.choice([0.5, 0.5, 0])
    ball = f"Sphere(2) = {{{x}, {y}, 0.5, {radius}}};"
    return f"{BOX} {ball} {CUT} Mesh.MeshSizeMax = {size};", x - radius


def layers(draw: random.Random, size: float) -> tuple[str, float]:
    """Hexahedra around a strut, or prisms between a floor and tetrahedra."""
    first = 10 ** draw.uniform(-4, -2.7)
    if draw.random() < 0.5:
        plane, nose = holed_plane(draw)
        return (
            f"{plane} Field[1] = BoundaryLayer; Field[1].CurvesList = {{5}};"
            f"Field[1].Size = {first}; Field[1].Ratio = 1.8; Field[1].Thickness = 0.05;"
            "Field[1].Quads = 1; BoundaryLayer Field = 1; Mesh.SecondOrderLinear = 1;"
            f"Extrude{{0, 0, 1}}{{ Surface{{1}}; Layers{{{round(1.2 / size)}}}; Recombine; }}"
            f"Mesh.MeshSizeMax = {0.85 * size};"
        ), nose
    tops = [first * (2**k - 1) for k in range(1, 1 + int(math.log2(0.08 / first)))]
    shares = ", ".join(str(top / tops[-1]) for top in tops)
    return (
        polygon([(0, 0), (2, 0), (2, 1), (0, 1)], 1)
        + f"low[] = Extrude{{0, 0, {tops[-1]}}}{{ Surface{{1}};"
        + f"Layers{{{{{', '.join('1' * len(tops))}}}, {{{shares}}}}}; Recombine; }};"
        + f"Extrude{{0, 0, 0.9}}{{ Surface{{low[0]}}; }} Mesh.MeshSizeMax = {size};"
    ), draw.uniform(0.7, 1.3)


KINDS: dict[str, Maker] = {make.__name__: make for make in (pipe, strut, step, sphere, layers)}


def random_solid(seed: int, size: float = 0.09) -> Obstacle:
    """At the usual size it has 10,000 cells or more. The front is about four cells wide."""
    draw = random.Random(seed)
    kind, degree = list(KINDS)[seed % len(KINDS)], 1 + seed // len(KINDS) % 2
    geometry, x = KINDS[kind](draw, size)
    if degree > 1 and kind != "layers":
        geometry += "Mesh.HighOrderOptimize = 1;"
    lean, tilt, bend = (draw.uniform(-0.4, 0.4) for _ in range(3))
    across = (
        f"(x - {x + draw.uniform(-0.1, 0.1):.3f} + ({lean:.3f})*(y - 0.5) + ({tilt:.3f})*(z - 0.5)"
        f" + ({bend:.3f})*((y - 0.5)^2 + (z - 0.5)^2))"
    )
    sharpness = round(draw.uniform(0.45, 0.65) / size, 1)
    density = f"1 + {CONTRAST - 1}*sech({sharpness}*{across})^2"
    return Obstacle(kind, geometry, degree, CONTRAST, density, f"tanh({2 * sharpness}*{across})")
