"""Runs the program under `fsmock.c`, or in other unusual ways."""

import atexit
import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import launch

# Open MPI otherwise lingers after a job that fails, and spins on a busy machine.
ENVIRONMENT = launch.PERMISSIONS | {
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


@functools.cache
def mock_library():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    library, source = Path(folder, "fsmock.so"), Path(__file__).with_name("fsmock.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


def run_command(command, folder):
    process = subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    return launch.finish(process, folder, timeout=60)


def run_mocked(variables, folder, ranks, *flags):
    """Runs the folder's `case.json`. Only the ranks get the mock and the variables."""
    launcher = [*launch.MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    variables = variables | {"LD_PRELOAD": mock_library()}
    settings = [f"{name}={value}" for name, value in variables.items()]
    return run_command([*launcher, "env", *settings, launch.PROGRAM, *flags, "case.json"], folder)
