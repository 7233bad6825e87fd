"""Configs on three-dimensional grids, and their judge."""

import math
import random
from pathlib import Path

import check_pair
import launch
from launch import Json

# Radii 1 to 2, and half a radian each way from the x axis.
SHELL_SECTOR = {
    "x": "(1 + s)*cos(t - 0.5)*cos(w - 0.5)",
    "y": "(1 + s)*sin(t - 0.5)*cos(w - 0.5)",
    "z": "(1 + s)*sin(w - 0.5)",
}


def shell(height: float = 5, sharpness: float = 30) -> str:
    return f"1 + {height:g}*sech({sharpness:g}*(x^2 + y^2 + z^2 - 0.09))^2"


def cube(density: str, cells: int, shape: str = "hex", degree: int = 2) -> Json:
    box = {"min": [-0.5] * 3, "max": [0.5] * 3, "cells": [cells] * 3, "shape": shape}
    return {"mesh": {"box": box}, "degree": degree, "adapt": {"density": density}}


def model_mesh(row: dict[str, str]) -> Json:
    """For a row of meshes-3d.csv."""
    density = shell(float(row["a1"]), float(row["a2"]))
    return cube(density, int(row["n"]), row["shape"], int(row["degree"]))


def model_dirichlet(row: dict[str, str], method: str) -> Json:
    """For a row of dirichlet-3d.csv."""
    square = "(x^2 + y^2 + z^2)"
    f, u = f"(1 + {square})*exp(1.5*{square})", f"exp({square}/2)"
    return {
        "mesh": {"box": {"cells": [int(row["n"])] * 3, "shape": row["cell"]}},
        "degree": int(row["degree"]),
        "dirichlet": {"f": f, "g": u, "exact": u},
        "solver": {"tau": 1, "method": method},
    }


def random_cube(seed: int) -> Json:
    """One to three fronts, peaks or shells, often on a wall, an edge or a corner."""
    draw = random.Random(seed)

    def offset(axis: str) -> str:
        centre = draw.choice([-0.5, 0.5]) if draw.random() < 0.3 else draw.uniform(-0.5, 0.5)
        return f"({axis} - ({centre:.3f}))"

    def along(offsets: list[str]) -> str:
        direction = [draw.gauss(0, 1) for _ in offsets]
        terms = (f"({a / math.hypot(*direction):.3f})*{x}" for a, x in zip(direction, offsets))
        return f"({' + '.join(terms)})"

    def feature() -> str:
        offsets = [offset(axis) for axis in "xyz"]
        square = f"({' + '.join(f'{x}^2' for x in offsets)})"
        width = math.exp(draw.uniform(math.log(0.03), math.log(0.15)))
        wave = draw.choice([0, draw.uniform(0, 0.1)])
        front = f"({along(offsets)} + {wave:.3f}*sin(6*{along(offsets)}))/{width:.4f}"
        hollow = f"(sqrt{square} - {draw.uniform(0.15, 0.5):.3f})/{width:.4f}"
        peak = f"exp(-{square}/{2 * width:.4f}^2)"
        return draw.choice(
            [f"sech({front})^2", f"(1 + tanh({front}))/2", f"sech({hollow})^2", peak]
        )

    union = "1 - " + "*".join(f"(1 - {feature()})" for _ in range(draw.choice([1, 1, 2, 3])))
    density, shape = f"1 + {draw.uniform(1, 40):.1f}*({union})", draw.choice(["hex", "tet"])
    degree = draw.choice([1, 1, 2, 2, 3, 4])
    nodes_across = draw.randint(20, 28) * (0.8 if shape == "tet" else 1)
    return cube(density, round(nodes_across / degree), shape, degree)


def adapt_and_judge(folder: Path, config: Json, ranks: int = 0) -> Json:
    """The summary of a run, and under "judged" what Gmsh finds in its mesh."""
    unmoved = config | {"adapt": {"density": 1}, "output": {"gmsh": "before.msh"}}
    for own, count in (unmoved, 0), (config | {"output": {"gmsh": "after.msh"}}, ranks):
        run = launch.run(folder, own, count, timeout=900)
        if run.code:
            raise RuntimeError(f"exit {run.code}: {run.errors}")
    files = str(folder / "before.msh"), str(folder / "after.msh")
    return run.summary | {"judged": check_pair.judge(*files, config["adapt"]["density"])}
