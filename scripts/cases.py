"""Configs of the paper's examples, and seeded random densities."""

import csv
import math
import random

from launch import ROOT, Json

HALF_CYLINDER = {"x": "(2 - s)*cos(pi*(1.5 - t))", "y": "(4 - 3*s)*sin(pi*(1.5 - t))"}


def reference(name: str) -> list[dict[str, str]]:
    """Figures from the paper (paper.csv), or from an independent NumPy model of its equations."""
    with (ROOT / "tests/reference" / name).open() as table:
        return list(csv.DictReader(table))


def ring(height: float = 20, radius: float = 0.25) -> str:
    """With no radius it is the paper's bell."""
    return f"1 + {height:g}*sech(200*(x^2 + y^2 - {radius:g}^2))^2"


def square(density: str | Json, cells: int, shape: str = "quad", degree: int = 3) -> Json:
    box = {"min": [-0.5, -0.5], "max": [0.5, 0.5], "cells": [cells, cells], "shape": shape}
    return {"mesh": {"rectangle": box}, "degree": degree, "adapt": {"density": density}}


def cylinder(height: float, sharpness: float, cells: list[int], degree: int = 4) -> Json:
    density = f"1 + {height:g}*sech({sharpness:g}*((x - 1.5)^2 + y^2 - 3^2))^2"
    mapped = HALF_CYLINDER | {"cells": cells, "shape": "quad"}
    return {"mesh": {"mapped": mapped}, "degree": degree, "adapt": {"density": density}}


def annulus(turns: float) -> Json:
    """A mesh whose sides bottom and top meet after one turn."""
    angle = f"2*pi*{turns}*t"
    return {
        "mapped": {"x": f"(1 + s)*cos({angle})", "y": f"(1 + s)*sin({angle})", "cells": [8, 48]}
    }


def paper_mesh(row: dict[str, str]) -> Json:
    """For a row of meshes.csv."""
    cells, height = [int(row["cells_s"]), int(row["cells_t"])], float(row["a1"])
    if row["case"] == "cylinder":
        return cylinder(height, float(row["a2"]), cells)
    return square(ring(height, float(row["a3"])), cells[0], row["shape"])


def dirichlet(radius: str, cells: int, shape: str, degree: int) -> Json:
    """Example 2 for a radius, and Example 1 for none."""
    if radius:
        gap = f"(({radius})^2 - x^2 - y^2)"
        f, u = f"({radius})^2/{gap}^2", f"-sqrt{gap}"
    else:
        f, u = "(1 + x^2 + y^2)*exp(x^2 + y^2)", "exp((x^2 + y^2)/2)"
    return {
        "mesh": {"rectangle": {"cells": [cells, cells], "shape": shape}},
        "degree": degree,
        "dirichlet": {"f": f, "g": u, "exact": u},
        "solver": {"tau": 1},
    }


def random_case(seed: int) -> Json:
    """One to three fronts, peaks or rings, often on a wall or in a corner."""
    draw = random.Random(seed)

    def coordinate() -> float:
        return draw.choice([-0.5, 0.5]) if draw.random() < 0.3 else draw.uniform(-0.5, 0.5)

    def feature() -> str:
        x, y = f"(x - ({coordinate():.3f}))", f"(y - ({coordinate():.3f}))"
        width = math.exp(draw.uniform(math.log(0.01), math.log(0.1)))
        angle, wave = draw.uniform(0, math.pi), draw.choice([0, draw.uniform(0, 0.15)])
        a, b = f"({math.cos(angle):.3f})", f"({math.sin(angle):.3f})"
        front = f"({a}*{x} + {b}*{y} + {wave:.3f}*sin(6*({a}*{y} - {b}*{x})))/{width:.4f}"
        hoop = f"(sqrt({x}^2 + {y}^2) - {draw.uniform(0.1, 0.5):.3f})/{width:.4f}"
        peak = f"exp(-({x}^2 + {y}^2)/{2 * width:.4f}^2)"
        return draw.choice([f"sech({front})^2", f"(1 + tanh({front}))/2", f"sech({hoop})^2", peak])

    features = [feature() for _ in range(draw.choice([1, 1, 2, 3]))]
    # Where features overlap they saturate, so the contrast is never above the one drawn.
    union = "1 - " + "*".join(f"(1 - {one})" for one in features)
    density = f"1 + {draw.uniform(1, 99):.1f}*({union})"
    return square(density, draw.randint(32, 64), draw.choice(["quad", "tri"]), draw.randint(1, 4))
