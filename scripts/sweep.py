#!/usr/bin/env python3
"""Adapt to seeded random densities, and judge each result with VTK.

scripts/python scripts/sweep.py [--count 200] [--first 0] [--ranks 1]
"""

import argparse
import os
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import launch
from cases import random_case
from check_mesh import judge


def try_case(seed: int, ranks: int) -> launch.Json:
    config = random_case(seed)
    with tempfile.TemporaryDirectory() as folder:
        run = launch.run(Path(folder), config, ranks if ranks > 1 else 0, timeout=600)
        written = os.path.exists(run.result)
        verdict = judge(run.result, config["adapt"]["density"]) if written else {}
    return {"seed": seed, "code": run.code, "seconds": run.seconds} | verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--ranks", type=int, default=1)
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    results, gains = [], []
    with ProcessPoolExecutor(max(1, (os.cpu_count() or 1) // args.ranks)) as pool:
        seeds = range(args.first, args.first + args.count)
        for result in pool.map(partial(try_case, ranks=args.ranks), seeds):
            results.append(result)
            line = "seed {seed}: exit {code} after {seconds:.1f} s".format(**result)
            if "equidistribution" in result:
                gains.append(result["equidistribution_before"] / result["equidistribution"])
                line += f", {result['tangled_cells']} tangled, E cut {gains[-1]:.0f} times"
            print(line, flush=True)
    converged = sum(result["code"] == 0 for result in results)
    tangled = sum(result.get("tangled_cells", 0) > 0 for result in results)
    print(f"{converged} of {args.count} exit 0; {tangled} tangled")
    print(f"E cut {statistics.median(gains):.0f} times at the median, {min(gains):.0f} at worst")
    sys.exit(tangled > 0 or converged < 0.98 * args.count)


if __name__ == "__main__":
    main()
