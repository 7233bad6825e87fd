#!/usr/bin/env python3
"""Adapt to seeded random densities, and judge each result with VTK.

scripts/python scripts/sweep.py [--count 200] [--first 0] [--ranks 1] [--beside PROGRAM]
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import check_pair
import launch
from cases import random_case
from check_mesh import judge
from seeds import sweep

# Another build's E is worth a closer look if ours is this many times as large.
WORSE = 1.5


def is_within(stretch: float, skew: float, limits: launch.Json) -> bool:
    return stretch <= limits["max_stretch"] and skew <= (limits["max_skew"] or 1)


def compare(config: launch.Json, ours: launch.Json, folder: Path, program: str) -> launch.Json:
    """Our E over another build's, unless that build's is smaller only by breaking the limits."""
    launch.write_config(folder, config | {"output": {"gmsh": "other.msh"}})
    if subprocess.run([program, "case.json"], cwd=folder, capture_output=True).returncode:
        return {}
    theirs = json.loads((folder / "summary.json").read_text())
    ratio = ours["equidistribution"] / theirs["equidistribution"]
    if ratio > WORSE:
        launch.run(folder, config | {"adapt": {"density": 1}, "output": {"gmsh": "in.msh"}}, 0)
        files = [str(folder / name) for name in ("in.msh", "other.msh")]
        verdict = check_pair.judge(files[0], files[1], config["adapt"]["density"])
        within = is_within(verdict["stretch_worst"], verdict["skew_worst"], ours["limits"])
        if verdict["refused_by_gmsh"] or not within:
            return {}
    return {"ratio": ratio}


def try_case(seed: int, ranks: int, beside: str | None) -> launch.Json:
    config = random_case(seed)
    with tempfile.TemporaryDirectory() as folder:
        run = launch.run(Path(folder), config, ranks if ranks > 1 else 0, timeout=600)
        result = {"seed": seed, "code": run.code, "seconds": run.seconds, "sound": False}
        if run.code:
            return result
        summary, verdict = run.summary, judge(run.result, config["adapt"]["density"])
        within = is_within(summary["stretch"]["max"], summary["skew"]["max"], summary["limits"])
        result |= verdict | {"sound": within and verdict["tangled_cells"] == 0}
        # Transport alone is the same in both.
        if beside and summary["shape_iterations"]:
            result |= compare(config, summary, Path(folder), beside)
    return result


def main() -> None:
    results, gains = [], []
    for result in sweep(__doc__, try_case):
        results.append(result)
        line = "seed {seed}: exit {code} after {seconds:.1f} s".format(**result)
        if "equidistribution" in result:
            gains.append(result["equidistribution_before"] / result["equidistribution"])
            line += f", {'within' if result['sound'] else 'past'} the limits"
            line += f", E cut {gains[-1]:.0f} times"
        if "ratio" in result:
            line += f", to {result['ratio']:.2f} of the other's"
        print(line, flush=True)
    sound = sum(result["sound"] for result in results)
    print(f"{sound} of {len(results)} exit 0, untangled and within the limits")
    print(f"E cut {statistics.median(gains):.0f} times at the median, {min(gains):.0f} at worst")
    if ratios := [result["ratio"] for result in results if "ratio" in result]:
        print(f"E over the other's: median {statistics.median(ratios):.2f}, most {max(ratios):.2f}")
    sys.exit(sound < len(results))


if __name__ == "__main__":
    main()
