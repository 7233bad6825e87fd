#!/usr/bin/env python3
"""Adapt seeded random solids to a front that meets their obstacles, and judge each with Gmsh.

scripts/python scripts/solid_sweep.py [--count 50] [--first 0] [--ranks 1] [--beside PROGRAM]
"""

import launch
from geometry_sweep import judge_obstacle, report
from seeds import sweep
from solids import random_solid


def try_case(seed: int, ranks: int, beside: str | None) -> launch.Json:
    return {"seed": seed} | judge_obstacle(random_solid(seed), ranks, beside)


if __name__ == "__main__":
    report(sweep(__doc__, try_case, 50))
