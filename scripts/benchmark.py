#!/usr/bin/env python3
"""Time the program against its fastest peer and against itself, on an otherwise idle machine.

    scripts/python -m pip install ngsolve
    scripts/python scripts/benchmark.py [--repeats 3] [SECTION ...]

Prints Markdown. Our times are those of the whole `mpirun` command, output included.
"""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np

import launch
import roofline
from cases import cylinder, ring, square
from check_mesh import evaluate
from geometries import make_mesh, solid
from tables import heading, row


@dataclass
class Timing:
    """The run that took the median time."""

    seconds: float
    summary: launch.Json

    @property
    def bytes_per_cell(self) -> float:
        return 1e6 * sum(self.summary["peak_memory_mb"]) / self.summary["cells"]

    @property
    def krylov(self) -> float:
        return statistics.mean(self.summary["linear_iterations"])


@dataclass
class Bench:
    folder: Path
    repeats: int

    def once(self, config: launch.Json, ranks: int) -> Timing:
        (self.folder / "case.vtkhdf").unlink(missing_ok=True)
        run = launch.run(self.folder, config, ranks, timeout=3600)
        if run.code != 0:
            sys.exit(run.errors)
        return Timing(run.seconds, run.summary)

    def compare(self, *jobs: tuple[launch.Json, int]) -> list[Timing]:
        """Takes turns, so that a slow spell of the machine falls on all alike."""
        rounds = [[self.once(*job) for job in jobs] for _ in range(self.repeats)]
        return [median(list(timings)) for timings in zip(*rounds)]


def median(timings: list[Timing]) -> Timing:
    return sorted(timings, key=lambda timing: timing.seconds)[len(timings) // 2]


def run_peer(cells: int) -> Timing:
    command = [sys.executable, str(launch.ROOT / "scripts/ngsolve_peer.py"), "--n", str(cells)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    result = json.loads(printed.splitlines()[-1])
    return Timing(result["seconds"], result)


def peer(bench: Bench) -> None:
    heading(
        "One rank against NGSolve",
        "Cells",
        "Ours",
        "Peer",
        "Ratio",
        "E: ours, peer",
        "MB: ours, peer",
    )
    for cells in (100, 256):
        turns = [
            (bench.once(square(ring(), cells), 1), run_peer(cells)) for _ in range(bench.repeats)
        ]
        ours, theirs = (median(list(timings)) for timings in zip(*turns))
        row(
            f"{cells}²",
            f"{ours.seconds:.2f} s",
            f"{theirs.seconds:.2f} s",
            f"{theirs.seconds / ours.seconds:.1f}",
            f"{ours.summary['equidistribution']:.2e}, {theirs.summary['equidistribution']:.2e}",
            f"{ours.summary['peak_memory_mb'][0]:.0f}, {theirs.summary['peak_mib'] * 1.048576:.0f}",
        )
    phases = sorted(ours.summary["seconds"].items(), key=lambda phase: -phase[1])
    print("\nSeconds at 256²: " + ", ".join(f"{k} {v:.2f}" for k, v in phases if v >= 0.01) + ".")
    roofline.report(ours.summary)


def size(bench: Bench, sizes: tuple[int, ...] = (256, 1024)) -> None:
    heading(
        "Size, on 2 ranks",
        "Cells",
        "Time",
        "µs a cell",
        "kB a cell",
        "Final steps",
        "Mean Krylov",
        "E",
    )
    for cells, timing in zip(sizes, bench.compare(*((square(ring(), n), 2) for n in sizes))):
        row(
            f"{cells}²",
            f"{timing.seconds:.2f} s",
            f"{1e6 * timing.seconds / cells**2:.1f}",
            f"{timing.bytes_per_cell / 1e3:.1f}",
            timing.summary["linear_iterations"],
            f"{timing.krylov:.1f}",
            f"{timing.summary['equidistribution']:.1e}",
        )


def huge(bench: Bench) -> None:
    size(Bench(bench.folder, 1), (1400,))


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
            f"{max(summary['peak_memory_mb']) / statistics.median(summary['peak_memory_mb']):.2f}",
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


SECTIONS: dict[str, Callable[[Bench], None]] = {
    section.__name__: section for section in (peer, ranks, size, huge, kinds, fields)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in args.sections or SECTIONS:
            SECTIONS[name](Bench(Path(folder), args.repeats))


if __name__ == "__main__":
    main()
