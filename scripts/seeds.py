"""The command line that the sweeps share, and their pool of workers."""

import argparse
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from launch import Json


def sweep(
    usage: str, try_case: Callable[[int, int, str | None], Json], count: int = 200
) -> Iterator[Json]:
    """Each seed's result, from the seed, the number of ranks and another build to compare with."""
    parser = argparse.ArgumentParser(description=usage)
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--beside", help="another build of the program, to compare with")
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(max(1, (os.cpu_count() or 1) // args.ranks)) as pool:
        seeds = range(args.first, args.first + args.count)
        yield from pool.map(try_case, seeds, repeat(args.ranks), repeat(args.beside))
