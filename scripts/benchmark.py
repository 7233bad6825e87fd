#!/usr/bin/env python3
"""Time the program against its fastest peer and against itself, on an otherwise idle machine.

    scripts/python -m pip install ngsolve
    scripts/python scripts/benchmark.py [--repeats 3] [--beside PROGRAM] [SECTION ...]

Prints Markdown. Our times are those of the whole command, output included.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

import launch
import roofline
from cases import cylinder, ring, square
from check_mesh import evaluate
from cubes import cube, shell
from geometries import make_mesh, solid
from tables import heading, row
from timing import Bench, Timing, median

PEERS = {2: "ngsolve_peer.py", 3: "ngsolve_peer3d.py --order 2 --a1 5 --a2 30"}
RECTANGLE = "Rectangle(1) = {-1, -1, 0, 3, 2};"
HOLED = RECTANGLE + (
    "Disk(2) = {0, 0, 0, 0.3}; BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
)
HOLLOW = (
    "Box(1) = {-1, -1, -1, 3, 2, 2}; Sphere(2) = {0, 0, 0, 0.3};"
    "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
)


def grid(dimension: int, cells: int) -> tuple[str, launch.Json]:
    if dimension == 2:
        return f"{cells}² cubic ring", square(ring(), cells)
    return f"{cells}³ quadratic shell", cube(shell(), cells)


def run_peer(dimension: int, cells: int) -> Timing:
    script, *flags = PEERS[dimension].split()
    command = [sys.executable, str(launch.ROOT / "scripts" / script), "--n", str(cells), *flags]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    result = json.loads(printed.splitlines()[-1])
    return Timing(result["seconds"], result)


def peer(bench: Bench) -> None:
    columns = ["Ours", "Peer", "Ratio", "E: ours, peer", "MB: ours, peer"]
    heading("One core against NGSolve", "Mesh", *columns)
    summaries = {}
    for case in (2, 100), (2, 256), (3, 32):
        name, config = grid(*case)
        turns = [(bench.once(config, 1), run_peer(*case)) for _ in range(bench.repeats)]
        ours, theirs = (median(list(timings)) for timings in zip(*turns))
        row(
            name,
            f"{ours.seconds:.2f} s",
            f"{theirs.seconds:.2f} s",
            f"{theirs.seconds / ours.seconds:.1f}",
            f"{ours.summary['equidistribution']:.2e}, {theirs.summary['equidistribution']:.2e}",
            f"{ours.summary['peak_memory_mb'][0]:.0f}, {theirs.summary['peak_mib'] * 1.048576:.0f}",
        )
        summaries[case[0]] = ours.summary
    for dimension, summary in summaries.items():
        print(f"\nSeconds in {dimension}D: {phases(summary)}.")
    roofline.report(summaries)


def phases(summary: launch.Json) -> str:
    longest = sorted(summary["seconds"].items(), key=lambda phase: -phase[1])
    return ", ".join(f"{name} {seconds:.2f}" for name, seconds in longest if seconds >= 0.01)


def size(bench: Bench) -> None:
    columns = ["Time", "µs a cell", "kB a cell", "Krylov iterations of the final steps", "E"]
    heading("Size, on 2 ranks", "Mesh", *columns)
    for case in (2, 256), (2, 1024), (3, 16), (3, 32), (3, 64), (3, 100):
        name, config = grid(*case)
        cells = case[1] ** case[0]
        timing = bench.once(config, 2) if cells > 200_000 else bench.compare((config, 2))[0]
        row(
            name,
            f"{timing.seconds:.2f} s",
            f"{1e6 * timing.seconds / cells:.1f}",
            f"{timing.bytes_per_cell / 1e3:.1f}",
            timing.summary["linear_iterations"],
            f"{timing.summary['equidistribution']:.1e}",
        )


def ranks(bench: Bench) -> None:
    config = square(ring(), 512)
    one, two = bench.compare((config, 1), (config, 2))
    many = [bench.once(config, count) for count in (16, 64)]
    columns = ["Final steps", "Most cells over mean", "Most memory over median"]
    heading(
        "Ranks, at 512²", "Ranks", "Time", *columns, "Reductions", "Halo exchanges, messages, MB"
    )
    for timing in (one, two, *many):
        summary, traffic = timing.summary, timing.summary["traffic"]
        real = summary["ranks"] <= (os.cpu_count() or 1)
        row(
            summary["ranks"],
            f"{timing.seconds:.2f} s ({one.seconds / timing.seconds:.2f}×)" if real else "no cores",
            summary["linear_iterations"],
            f"{max(summary['cells_per_rank']) * summary['ranks'] / summary['cells']:.3f}",
            f"{timing.memory_imbalance:.2f}",
            traffic["reductions"],
            "{halo_exchanges}, {halo_messages}, ".format(**traffic)
            + f"{traffic['halo_bytes'] / 1e6:.1f}",
        )
    roofline.project(one.summary, many[-1].summary)


def kinds(bench: Bench) -> None:
    def disc(name: str, width: float, **keys: int) -> launch.Json:
        geometry = solid(f"Disk(1) = {{0, 0, 0, {1 / math.sqrt(math.pi)}}};", width)
        path = make_mesh(bench.folder / name, geometry, 3, {"Binary": 1})
        return {"mesh": {"file": str(path)} | keys, "adapt": {"density": ring()}}

    configs = {
        "Ring, 256² cubic quadrilaterals": square(ring(), 256),
        "Ring, 210² × 2 cubic triangles": square(ring(), 210, "tri"),
        "Cylinder (15, 15), 186 × 280 quartic": cylinder(15, 15, [186, 280]),
        "Ring on a cubic Gmsh disc": disc("fine.msh", 0.0052),
        "The same, coarser, with `refine: 2`": disc("coarse.msh", 0.0208, refine=2),
    }
    timings = bench.compare(*((config, 1) for config in configs.values()))
    costs = [1e6 * timing.seconds / timing.summary["trace_unknowns"] for timing in timings]
    heading(
        "Kinds of mesh, on 1 rank",
        "Mesh",
        "Trace unknowns",
        "µs each",
        "Over the ring",
        "Memory over estimate",
    )
    for (name, config), timing, cost in zip(configs.items(), timings, costs):
        checked = launch.run(bench.folder, config, 0, ["--check"]).output
        amount, unit = re.findall(r"memory estimate +(\S+) (.)B", checked)[0]
        ratio = timing.summary["peak_memory_mb"][0] / float(amount) / (1 if unit == "M" else 1e3)
        row(
            name,
            timing.summary["trace_unknowns"],
            f"{cost:.1f}",
            f"{cost / costs[0]:.1f}",
            f"{ratio:.2f}",
        )


def fields(bench: Bench) -> None:
    line = np.linspace(-0.5, 0.5, 513)
    points = np.stack([*np.meshgrid(line, line), np.zeros((513, 513))], -1).reshape(-1, 3)
    quads = np.arange(513**2).reshape(513, -1)[:-1, :-1].reshape(-1, 1) + [0, 1, 514, 513]
    meshio.Mesh(points, [("quad", quads)], {"rho": evaluate(ring(), points)}).write(
        bench.folder / "rho.vtu"
    )
    heading(
        "Fields and warm starts, on 1 rank", "Case", "Time", "Final steps", "Over the cold formula"
    )

    def compare(configs: dict[str, launch.Json]) -> None:
        timings = bench.compare(*((config, 1) for config in configs.values()))
        for name, timing in zip(configs, timings):
            steps, ratio = (
                timing.summary["nonlinear_iterations"],
                timing.seconds / timings[0].seconds,
            )
            row(name, f"{timing.seconds:.2f} s", steps, f"{ratio:.2f}")

    def with_warm_start(name: str, config: launch.Json) -> dict[str, launch.Json]:
        earlier = {"adapt": {"density": ring(radius=0.249)}, "output": {"hdf5": "earlier.vtkhdf"}}
        bench.once(config | earlier, 1)
        warm = config | {"adapt": {"density": ring(), "start_from": "earlier.vtkhdf"}}
        return {f"{name}, cold": config, "From the ring of radius 0.249": warm}

    field = {"A 512² VTU field": square({"file": "rho.vtu", "field": "rho"}, 256)}
    compare(with_warm_start("256² cubic grid", square(ring(), 256)) | field)
    disc = make_mesh(bench.folder / "disc.msh", solid("Disk(1) = {0, 0, 0, 0.56};", 0.006), 1)
    compare(
        with_warm_start(
            "Linear Gmsh disc", {"mesh": {"file": str(disc)}, "adapt": {"density": ring()}}
        )
    )


def around_body(bench: Bench, shapes: str, width: float) -> launch.Json:
    """Linear cells in a file, and a bow shock."""
    path = make_mesh(bench.folder / "body.msh", solid(shapes, width), 1, {"Binary": 1})
    density = "1 + 6*sech(8*(x + 0.6 - 0.8*(y^2 + z^2)))^2"
    if "Box" not in shapes:
        density = density.replace("(y^2 + z^2)", "y^2")
    return {"mesh": {"file": str(path)}, "adapt": {"density": density}}


def files(bench: Bench) -> None:
    columns = ["Cells", "1 rank", "2 ranks", "Speed-up", "Steps", "E", "MB", "The other build"]
    heading("Mesh files", "Domain", *columns)
    for name, shapes in ("Rectangle", RECTANGLE), ("With a hole", HOLED):
        config = around_body(bench, shapes, 0.006)
        one, two = bench.compare((config, 1), (config, 2))
        row(
            name,
            one.summary["cells"],
            f"{one.seconds:.2f} s",
            f"{two.seconds:.2f} s",
            f"{one.seconds / two.seconds:.2f}",
            one.summary["nonlinear_iterations"] + one.summary["shape_iterations"],
            f"{one.summary['equidistribution']:.1e}",
            f"{one.summary['peak_memory_mb'][0]:.0f}",
            f"{bench.once(config, 1, bench.beside).seconds:.1f} s" if bench.beside else "",
        )


def large_files(bench: Bench) -> None:
    columns = ["Cells", "Ranks", "Time", "Steps", "E", "Median MB", "Most memory over median"]
    heading("Large mesh files", "Domain", *columns)
    cases = ("Round a sphere", HOLLOW, 0.0375, 2), ("With a hole", HOLED, 0.00257, 32)
    for name, shapes, width, count in cases:
        timing = bench.once(around_body(bench, shapes, width), count)
        summary = timing.summary
        row(
            name,
            summary["cells"],
            count,
            f"{timing.seconds:.1f} s" if count <= (os.cpu_count() or 1) else "no cores",
            summary["shape_iterations"],
            f"{summary['equidistribution']:.1e}",
            f"{max(summary['peak_memory_mb']) / timing.memory_imbalance:.0f}",
            f"{timing.memory_imbalance:.2f}",
        )


SECTIONS: dict[str, Callable[[Bench], None]] = {
    section.__name__: section for section in (peer, ranks, size, kinds, fields, files, large_files)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--beside", help="another build of the program, to compare with on files")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in args.sections or SECTIONS:
            SECTIONS[name](Bench(Path(folder), args.repeats, args.beside))


if __name__ == "__main__":
    main()
