"""Euler flows for the PyFR benchmark, each with a measure of its error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geometries import polygon

Array = NDArray[np.float64]
GAMMA = 1.4


@dataclass
class Flow:
    # Gmsh's curves 1 to 4 around the surface 1, and the cells along the first two.
    geometry: str
    cells: tuple[int, int]
    # PyFR's settings for the start, and for each of the four curves.
    start: str
    sides: list[str]
    end_time: float
    wave_speed: float
    # At the points x and y, from the conserved variables there.
    error: Callable[[Array, Array, Array], Array]
    # How many of the solutions along the way the mesh is adapted to.
    snapshots: int = 1


def state(rho: float | str, u: float, v: float, p: float | str) -> str:
    return f"rho = {rho}\nu = {u}\nv = {v}\np = {p}"


def inflow(values: str) -> str:
    return f"type = sup-in-fa\n{values}"


def box(width: float, height: float) -> str:
    return polygon([(0, 0), (width, 0), (width, height), (0, height)], 1)


WALL, OUTFLOW = "type = slp-adia-wall", "type = sup-out-fn"


def oblique_error(x: Array, y: Array, conserved: Array) -> Array:
    return conserved[0] - np.where(y < x * np.tan(np.radians(29.3139)), 1.45843, 1)


def reflection_error(x: Array, y: Array, conserved: Array) -> Array:
    down, up = np.tan(np.radians([29, 23.2791]))
    regions = [y < 1 - x * down, y < (x - 1 / down) * up]
    return conserved[0] - np.select(regions, [1, 2.68723], 1.69997)


def enthalpy_error(x: Array, y: Array, conserved: Array) -> Array:
    """The total enthalpy of a steady flow is the free stream's everywhere, behind shocks too."""
    rho, along_x, along_y, energy = conserved
    pressure = (GAMMA - 1) * (energy - (along_x**2 + along_y**2) / (2 * rho))
    return (energy + pressure) / rho / (1 / (GAMMA - 1) + 3**2 / 2) - 1


def sod_error(x: Array, y: Array, conserved: Array) -> Array:
    speed = (x - 0.5) / 0.2
    fan = np.clip(5 / 6 - speed / (6 * GAMMA**0.5), 0.42632**0.2, 1) ** 5
    return conserved[0] - np.select([speed < 0.92745, speed < 1.75216], [fan, 0.26557], 0.125)


CYLINDER = """
Point(1) = {-2.2, 0, 0}; Point(2) = {-1, 0, 0}; Point(3) = {0, 1, 0}; Point(4) = {0, 3.6, 0};
Point(5) = {0, 0, 0}; Line(1) = {1, 2}; Circle(2) = {2, 5, 3}; Line(3) = {3, 4};
Ellipse(4) = {4, 5, 4, 1}; Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1};
"""
MACH_2 = state(1, 0.984807753, -0.173648178, 0.178571429)
MACH_2_9, TURNED = state(1, 2.9, 0, 1 / GAMMA), state(1.69997, 2.61934, -0.50632, 1.52819)
MACH_3 = state(GAMMA, 3, 0, 1)
STEP = "tanh(1e6*(x - 0.5))"

FLOWS = {
    "oblique": Flow(
        geometry=box(1, 1),
        cells=(16, 16),
        start=MACH_2,
        sides=[WALL, OUTFLOW, inflow(MACH_2), inflow(MACH_2)],
        end_time=3.5,
        wave_speed=1.5,
        error=oblique_error,
    ),
    "reflection": Flow(
        geometry=box(4, 1),
        cells=(32, 8),
        start=MACH_2_9,
        sides=[WALL, OUTFLOW, inflow(TURNED), inflow(MACH_2_9)],
        end_time=3,
        wave_speed=3.9,
        error=reflection_error,
    ),
    "cylinder": Flow(
        geometry=CYLINDER,
        cells=(12, 14),
        start=MACH_3,
        sides=[WALL, WALL, OUTFLOW, inflow(MACH_3)],
        end_time=4,
        wave_speed=4,
        error=enthalpy_error,
    ),
    "sod": Flow(
        geometry=box(1, 0.05),
        cells=(40, 2),
        start=state(f"0.5625 - 0.4375*{STEP}", 0, 0, f"0.55 - 0.45*{STEP}"),
        sides=[WALL] * 4,
        end_time=0.2,
        wave_speed=2.2,
        error=sod_error,
        snapshots=10,
    ),
}
