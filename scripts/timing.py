"""Times runs of the program, in turns."""

import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import launch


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

    @property
    def memory_imbalance(self) -> float:
        """The fullest rank's over the median."""
        return max(self.summary["peak_memory_mb"]) / statistics.median(
            self.summary["peak_memory_mb"]
        )


@dataclass
class Bench:
    folder: Path
    repeats: int
    beside: str | None = None

    def once(self, config: launch.Json, ranks: int, program: str = launch.PROGRAM) -> Timing:
        """One rank runs without mpirun."""
        (self.folder / "case.vtkhdf").unlink(missing_ok=True)
        launch.write_config(self.folder, config)
        process = launch.start(self.folder, ranks if ranks > 1 else 0, program=program)
        run = launch.finish(process, self.folder, timeout=3600)
        if run.code != 0:
            sys.exit(run.errors)
        return Timing(run.seconds, run.summary)

    def compare(self, *jobs: tuple[launch.Json, int]) -> list[Timing]:
        """Takes turns, so that a slow spell of the machine falls on all alike."""
        rounds = [[self.once(*job) for job in jobs] for _ in range(self.repeats)]
        return [median(list(timings)) for timings in zip(*rounds)]


def median(timings: list[Timing]) -> Timing:
    return sorted(timings, key=lambda timing: timing.seconds)[len(timings) // 2]
