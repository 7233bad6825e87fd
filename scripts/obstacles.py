"""Seeded random geometries that are hard for a mesh mover, each with a front at its obstacle."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass

from geometries import polygon

Point = tuple[float, float]
BOX = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1};'


@dataclass
class Obstacle:
    kind: str
    geometry: str
    degree: int
    contrast: float
    density: str
    solution: str  # A function whose front the density follows.


def body(draw: random.Random, x: float) -> tuple[str, Point]:
    """Surface 2: an ellipse or a square, turned. Also a point on its rim."""
    y, radius, angle = draw.uniform(0.4, 0.6), draw.uniform(0.08, 0.2), draw.uniform(0, math.pi)
    shape = draw.choice(
        [
            f"Disk(2) = {{{x}, {y}, 0, {radius}}};",
            f"Disk(2) = {{{x}, {y}, 0, {radius}, {radius * draw.uniform(0.5, 0.9)}}};",
            f"Rectangle(2) = {{{x - radius}, {y - radius}, 0, {1.5 * radius}, {1.5 * radius}}};",
        ]
    )
    turn = f"Rotate{{{{0, 0, 1}}, {{{x}, {y}, 0}}, {angle}}}{{ Surface{{2}}; }}"
    return BOX + shape + turn, (x - radius, y)


def hole(draw: random.Random) -> tuple[str, Point]:
    shapes, rim = body(draw, draw.uniform(0.6, 1.4))
    return shapes + "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }", rim


def interface(draw: random.Random) -> tuple[str, Point]:
    shapes, rim = body(draw, draw.uniform(0.6, 1.4))
    groups = 'Physical Surface("inclusion") = {2}; Physical Surface("matrix") = {3};'
    return shapes + "BooleanFragments{ Surface{1, 2}; Delete; }{}" + groups, rim


def step(draw: random.Random) -> tuple[str, Point]:
    x, height, run = draw.uniform(0.5, 1.2), draw.uniform(0.15, 0.4), draw.choice([0, 0, 0.5])
    corners = [(0, 0), (x, 0), (x + run, height), (2, height), (2, 1), (0, 1)]
    return polygon(corners, 1), corners[2]


def throat(draw: random.Random) -> tuple[str, Point]:
    x, gap = draw.uniform(0.7, 1.3), draw.uniform(0.15, 0.4)
    corners = [(0, 0), (2, 0), (2, 0.8), (x, gap), (x - 0.4, 1), (0, 1)]
    return polygon(corners, 1), corners[3]


def coast(draw: random.Random) -> tuple[str, Point]:
    shore, y = [], 0.2
    for k in range(25):
        y = min(max(y + draw.uniform(-0.09, 0.09), 0), 0.5)
        shore.append((k / 12, y))
    return polygon([*shore, (2, 1), (0, 1)], 1), shore[draw.randint(8, 16)]


def layers(draw: random.Random) -> tuple[str, Point]:
    x, radius, first = draw.uniform(0.7, 1.3), draw.uniform(0.15, 0.25), 10 ** draw.uniform(-5, -3)
    return (
        f"{BOX} Disk(2) = {{{x}, 0.5, 0, {radius}, {radius * draw.uniform(0.6, 1)}}};"
        "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
        "Transfinite Curve{5} = 49; Field[1] = BoundaryLayer; Field[1].CurvesList = {5};"
        f"Field[1].Size = {first}; Field[1].Ratio = 1.5; Field[1].Thickness = 0.03;"
        f"Field[1].Quads = {draw.choice([0, 1, 1])}; BoundaryLayer Field = 1;"
    ), (x - radius, 0.5)


KINDS: dict[str, Callable[[random.Random], tuple[str, Point]]] = {
    make.__name__: make for make in (hole, step, throat, coast, layers, interface)
}


def random_obstacle(seed: int) -> Obstacle:
    draw = random.Random(seed)
    kind, degree = list(KINDS)[seed % len(KINDS)], draw.randint(1, 3)
    geometry, (x, y) = KINDS[kind](draw)
    size = draw.uniform(0.03, 0.04) * (1 + 0.2 * (degree - 1))
    geometry += f" Mesh.MeshSizeMax = {size}; Mesh.RecombineAll = {draw.randint(0, 1)};"
    if kind == "layers":
        # Curving a wall under cells this thin tangles them, so their edges stay straight.
        geometry += "Mesh.SecondOrderLinear = 1;"
    elif degree > 1:
        geometry += "Mesh.HighOrderOptimize = 1;"
    angle, bend = draw.uniform(-1, 1), draw.uniform(-0.5, 0.5)
    dx, dy = f"(x - {x + draw.uniform(-0.1, 0.1):.3f})", f"(y - {y:.3f})"
    across = f"({math.cos(angle):.3f}*{dx} + ({math.sin(angle):.3f})*{dy} + ({bend:.3f})*{dy}^2)"
    sharpness, contrast = round(draw.uniform(8, 16), 1), round(draw.uniform(5, 10), 1)
    density = f"1 + {contrast - 1:.1f}*sech({sharpness}*{across})^2"
    return Obstacle(kind, geometry, degree, contrast, density, f"tanh({2 * sharpness}*{across})")
