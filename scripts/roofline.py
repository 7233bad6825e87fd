"""Sets a run on cubic quadrilaterals against one core's limits, and projects it to many cores."""

import json
import math
import os
import subprocess
import sys
import timeit

import numpy as np

from launch import Json
from tables import heading, row

# Unknowns of a cubic quadrilateral: in the cell, on its faces, and its quadrature points.
N, M, POINTS = 16, 16, 25

# What the projection assumes of a cluster's network.
LATENCY = 2e-6
BANDWIDTH = 5e9
# BoomerAMG's messages are not counted; this is an allowance for each level of a V-cycle.
EXCHANGES_PER_AMG_LEVEL = 4


def kernel_flops() -> int:
    """For one cell's residual, Jacobian and condensation: two for each multiply-add."""
    fields = N * (8 + 16 + 4 * 5 + 20) + 6 * POINTS * N + 2 * N * POINTS
    masses = 6 * (50 * 5 + 100 * 5)
    rows = N * (N * (11 + 16 + 8 + 12) + M * (15 + 10))
    return 2 * (fields + masses + rows + N**3 + N * N * M + M * N * M)


def krylov_bytes(iterations: int) -> float:
    """For one cell and iteration, in a solve of this many."""
    vector = 8 * M // 2
    matrices = 2 * (4 * M * M + 4 * M) + (4 * M * 4 + 4 * M) + 2 * (2 * 8 * 4 * 4)
    return matrices + vector * (29 + iterations + 1)


def limits() -> dict[str, float]:
    """Bytes a second of reading two long vectors, and flops a second of a matrix product."""
    a, b, square = np.ones(40_000_000), np.ones(40_000_000), np.ones((1500, 1500))
    return {
        "bytes": 2 * a.nbytes / min(timeit.repeat(lambda: a @ b, number=1, repeat=7)),
        "flops": 2 * 1500**3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=7)),
    }


def report(summary: Json) -> None:
    plain = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS")}
    one_thread = plain | {"OPENBLAS_NUM_THREADS": "1"}
    peak = json.loads(subprocess.check_output([sys.executable, __file__], env=one_thread))
    cubic = [stage for stage in (*summary["stages"], summary) if stage["degree"] == 3]
    flops = kernel_flops() * sum(stage["cells"] * stage["assemblies"] for stage in cubic)
    moved = sum(s["cells"] * k * krylov_bytes(k) for s in cubic for k in s["linear_iterations"])
    heading("Share of one core's limits, at 256²", "Part", "Reached", "Limit", "Share")
    for part, rate, limit, unit in (
        ("Krylov loop", moved / summary["seconds"]["krylov"], peak["bytes"], "GB/s"),
        ("Cell kernel", flops / summary["seconds"]["assemble"], peak["flops"], "Gflop/s"),
    ):
        row(part, f"{rate / 1e9:.1f} {unit}", f"{limit / 1e9:.1f} {unit}", f"{rate / limit:.0%}")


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
    for cores in (ranks, 1024):
        cells = spread["cells"] * cores // ranks
        reductions = traffic["reductions"] * 2 * math.log2(cores) * LATENCY
        neighbours = traffic["halo_messages"] / traffic["halo_exchanges"]
        multigrid = cycles * math.log(cells, 4) * EXCHANGES_PER_AMG_LEVEL * neighbours * LATENCY
        times = (f"{1e3 * seconds:.0f} ms" for seconds in (work, halo, reductions, multigrid))
        row(cores, f"{math.isqrt(cells)}²", *times)


if __name__ == "__main__":
    print(json.dumps(limits()))
