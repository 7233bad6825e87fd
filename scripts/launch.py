"""Runs the built program on a config, for the tests and the other scripts."""

import json
import os
import shlex
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]
ROOT = Path(__file__).resolve().parent.parent
PROGRAM = os.environ.get("MAHDG_MPI", str(ROOT / "target/release/mahdg-mpi"))
MPIRUN = shlex.split(os.environ.get("MPIRUN", "mpirun"))

# Open MPI otherwise refuses root, and more ranks than cores.
PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass
class Run:
    code: int
    output: str
    errors: str
    seconds: float
    folder: Path

    @property
    def result(self) -> str:
        return str(self.folder / "case.vtkhdf")

    @property
    def summary(self) -> Json:
        summary: Json = json.loads((self.folder / "summary.json").read_text())
        return summary


def write_config(folder: Path, config: Json) -> None:
    """Write `case.json`, which always asks for a summary."""
    folder.mkdir(parents=True, exist_ok=True)
    output = {"summary": "summary.json"} | config.get("output", {})
    (folder / "case.json").write_text(json.dumps(config | {"output": output}, indent=1))


def start(
    folder: Path,
    ranks: int = 1,
    flags: Sequence[str] = (),
    time_limit: float = 3600,
    program: str = PROGRAM,
) -> subprocess.Popen[str]:
    """Start the program on the folder's `case.json`. No ranks means no mpirun."""
    launcher = [*MPIRUN, "-n", str(ranks)] if ranks else []
    return subprocess.Popen(
        [*launcher, program, *flags, "case.json"],
        cwd=folder,
        env=os.environ | PERMISSIONS | {"MPIEXEC_TIMEOUT": f"{time_limit:.0f}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process: subprocess.Popen[str], folder: Path, timeout: float = 120) -> Run:
    began = time.perf_counter()
    try:
        output, errors = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        # Asked nicely, mpirun takes its ranks with it.
        process.terminate()
        try:
            process.communicate(timeout=10)
        finally:
            process.kill()
        raise
    return Run(process.returncode, output, errors, time.perf_counter() - began, folder)


def run(
    folder: Path,
    config: Json | None,
    ranks: int = 1,
    flags: Sequence[str] = (),
    timeout: float = 120,
) -> Run:
    """Run a config, or with None the one that is already in the folder."""
    if config is not None:
        write_config(folder, config)
    return finish(start(folder, ranks, flags), folder, timeout)
