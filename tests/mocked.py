"""Runs the program under `fsmock.c`, or in other unusual ways."""

import atexit
import functools
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import launch

Process = subprocess.Popen[str]

# A job that a failed test leaves waiting ends by itself.
ENVIRONMENT = launch.PERMISSIONS | {"MPIEXEC_TIMEOUT": "120"}


@functools.cache
def mock_library() -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    library, source = Path(folder, "fsmock.so"), Path(__file__).with_name("fsmock.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


def start_command(command: Sequence[str | Path], folder: Path) -> Process:
    return subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def run_command(command: Sequence[str | Path], folder: Path) -> launch.Run:
    return launch.finish(start_command(command, folder), folder)


def mocked_command(variables: launch.Json, ranks: int, *flags: str) -> list[str]:
    """For a folder's `case.json`. Only the ranks get the mock and the variables."""
    launcher = [*launch.MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    variables = variables | {"LD_PRELOAD": mock_library()}
    settings = [f"{name}={value}" for name, value in variables.items()]
    return [*launcher, "env", *settings, launch.PROGRAM, *flags, "case.json"]


def run_mocked(variables: launch.Json, folder: Path, ranks: int, *flags: str) -> launch.Run:
    return run_command(mocked_command(variables, ranks, *flags), folder)


def start_held(
    hold: launch.Json, folder: Path, config: launch.Json, steps: int
) -> tuple[Process, list[int]]:
    """Starts 2 ranks, and returns with their ids once they have printed this many steps.

    However slow the caller is, the job does not pass the mock's `hold` until `release`.
    """
    launch.write_config(folder, config)
    (folder / "hold").touch()
    process = start_command(mocked_command(hold, 2, "--resume"), folder)
    printed = (line for line in process.stdout if line.endswith(" s\n"))
    assert len(list(zip(range(steps), printed))) == steps
    return process, sorted(ranks_below(process.pid), key=rank_number)


def release(process: Process, folder: Path) -> launch.Run:
    (folder / "hold").unlink()
    return launch.finish(process, folder)


def ranks_below(ancestor: int) -> list[int]:
    """The ids of the program's processes."""
    found, waiting = [], [ancestor]
    while waiting:
        pid = waiting.pop()
        with suppress(FileNotFoundError, ProcessLookupError):
            if Path(f"/proc/{pid}/comm").read_text() == "mahdg-mpi\n":
                found.append(pid)
            for thread in os.listdir(f"/proc/{pid}/task"):
                waiting += map(int, Path(f"/proc/{pid}/task/{thread}/children").read_text().split())
    return found


def rank_number(pid: int) -> int:
    variables = Path(f"/proc/{pid}/environ").read_bytes()
    return int(re.findall(rb"(?:^|\0)PMIX?_RANK=(\d+)", variables)[0])


def signals(pid: int, field: str) -> set[int]:
    """Those that a process catches (`SigCgt`), or has yet to take (`ShdPnd`)."""
    mask = int(re.findall(rf"{field}:\s*(\w+)", Path(f"/proc/{pid}/status").read_text())[0], 16)
    return {bit + 1 for bit in range(mask.bit_length()) if mask >> bit & 1}
