#!/usr/bin/env python3
"""Adapt a cube to seeded random densities, and judge each result with Gmsh.

scripts/python scripts/cube_sweep.py [--count 200] [--first 0] [--ranks 1]
"""

import statistics
import sys
import tempfile
from pathlib import Path

from cubes import adapt_and_judge, random_cube
from launch import Json
from seeds import sweep
from sweep import is_within


def try_case(seed: int, ranks: int, _: str | None) -> Json:
    config = random_cube(seed)
    name = f"seed {seed}, {config['mesh']['box']['shape']} of degree {config['degree']}"
    with tempfile.TemporaryDirectory() as folder:
        try:
            summary = adapt_and_judge(Path(folder), config, ranks if ranks > 1 else 0)
        except RuntimeError as error:
            return {"line": f"{name}: {error}", "sound": False, "gain": 1}
    judged = summary["judged"]
    sound = judged["tangled_cells"] == judged["refused_by_gmsh"] == 0
    sound &= is_within(judged["stretch_worst"], judged["skew_worst"], summary["limits"])
    gain = judged["equidistribution_before"] / judged["equidistribution"]
    line = f"{name}: {'sound' if sound else 'UNSOUND'}, E cut {gain:.1f} times"
    line += f", {summary['shape_iterations']} shape steps, {summary['seconds']['total']:.1f} s"
    return {"line": line, "sound": sound, "gain": gain}


def main() -> None:
    results = []
    for result in sweep(__doc__, try_case):
        results.append(result)
        print(result["line"], flush=True)
    sound, gains = sum(it["sound"] for it in results), [it["gain"] for it in results]
    print(f"{sound} of {len(results)} exit 0, untangled and within the limits")
    print(f"E cut {statistics.median(gains):.0f} times at the median, {min(gains):.1f} at worst")
    sys.exit(sound < len(results))


if __name__ == "__main__":
    main()
