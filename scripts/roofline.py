"""Sets runs on tensor-product cells against one core's limits, and projects them to many cores."""

import json
import math
import os
import subprocess
import sys
import timeit

import numpy as np

from launch import Json
from tables import heading, row

# What the projection assumes of a cluster's network.
LATENCY = 2e-6
BANDWIDTH = 5e9
# BoomerAMG's messages are not counted; this is an allowance for each level of a V-cycle.
EXCHANGES_PER_AMG_LEVEL = 4


def sizes(dimension: int, degree: int) -> tuple[int, int]:
    """The unknowns in a cell, and on its faces."""
    return (degree + 1) ** dimension, 2 * dimension * (degree + 1) ** (dimension - 1)


def kernel_flops(dimension: int, degree: int) -> int:
    """For one cell's residual, Jacobian and condensation: two for each multiply-add."""
    (n, m), d, nodes, points = sizes(dimension, degree), dimension, degree + 1, degree + 2
    fields, symmetric = d + d * d, d * (d + 1) // 2

    def factored(given: int, made: int) -> int:
        """A map along each axis in turn."""
        return sum(given ** (d - k) * made ** (k + 1) for k in range(d))

    # From u and û to q and H, or back.
    sweep = n * (d**3 + symmetric + fields * (nodes + 1) + 2 * d) + m * points * (symmetric + d)
    residual = sweep + fields * factored(nodes, points) + 2 * factored(points, nodes)
    masses = fields * factored(points, nodes * points // 2)
    return 2 * (residual + masses + n * sweep + n**3 + n * n * m + m * n * m)


def krylov_bytes(dimension: int, degree: int, iterations: int) -> float:
    """For one cell and iteration, in a solve of this many."""
    n, m = sizes(dimension, degree)
    # Quadrilaterals keep K in 4 bytes an entry, and hexahedra A⁻¹B in 2.
    entry, rows = (4, m) if dimension == 2 else (2, n)
    products = 2 * (entry * rows * m + 4 * m) + entry * m * 2**dimension + 4 * m
    jacobi = 2 * 4 * dimension * (m // (2 * dimension)) ** 2
    return products + jacobi + 8 * m // 2 * (29 + iterations + 1)


def limits() -> dict[str, float]:
    """Bytes a second of reading two long vectors, and flops a second of a matrix product."""
    a, b, square = np.ones(40_000_000), np.ones(40_000_000), np.ones((1500, 1500))
    return {
        "bytes": 2 * a.nbytes / min(timeit.repeat(lambda: a @ b, number=1, repeat=7)),
        "flops": 2 * 1500**3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=7)),
    }


def report(summaries: dict[int, Json]) -> None:
    """By dimension."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS")}
    one_thread = plain | {"OPENBLAS_NUM_THREADS": "1"}
    peak = json.loads(subprocess.check_output([sys.executable, __file__], env=one_thread))
    heading("Share of one core's limits", "Part", "Reached", "Limit", "Share")
    for d, summary in summaries.items():
        flops, moved = 0, 0.0
        for stage in (*summary["stages"], summary):
            cells, degree = stage["cells"], stage["degree"]
            flops += cells * stage["assemblies"] * kernel_flops(d, degree)
            moved += sum(cells * k * krylov_bytes(d, degree, k) for k in stage["linear_iterations"])
        for part, rate, limit, unit in (
            ("Krylov loop", moved / summary["seconds"]["krylov"], peak["bytes"], "GB/s"),
            ("Cell kernel", flops / summary["seconds"]["assemble"], peak["flops"], "Gflop/s"),
        ):
            rates = (f"{value / 1e9:.1f} {unit}" for value in (rate, limit))
            row(f"{part}, {d}D", *rates, f"{rate / limit:.0%}")


def project(alone: Json, spread: Json) -> None:
    """From one rank's time and the busiest rank's counts on many, keeping the cells per rank."""
    traffic, ranks = spread["traffic"], spread["ranks"]
    work = (alone["seconds"]["total"] - alone["seconds"].get("start", 0)) / ranks
    work *= max(spread["cells_per_rank"]) * ranks / spread["cells"]
    halo = traffic["halo_messages"] * LATENCY + traffic["halo_bytes"] / BANDWIDTH
    cycles = sum(sum(stage["linear_iterations"]) for stage in (*spread["stages"], spread))
    heading(
        "Projection, not measured", "Cores", "Cells", "Work", "Halo", "Reductions", "AMG messages"
    )
    for cores in (ranks, 1024, 2**18):
        cells = spread["cells"] * cores // ranks
        reductions = traffic["reductions"] * 2 * math.log2(cores) * LATENCY
        neighbours = traffic["halo_messages"] / traffic["halo_exchanges"]
        multigrid = cycles * math.log(cells, 4) * EXCHANGES_PER_AMG_LEVEL * neighbours * LATENCY
        times = (f"{1e3 * seconds:.0f} ms" for seconds in (work, halo, reductions, multigrid))
        row(cores, f"{cells:.1e}", *times)


if __name__ == "__main__":
    print(json.dumps(limits()))
