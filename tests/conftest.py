import itertools
import os
from collections.abc import Iterator

import pytest

import launch

SETTINGS = {
    # Open MPI starts faster when it does not look for a network.
    "OMPI_MCA_pml": "ob1",
    # It otherwise lingers for a second after a job that fails.
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    # A job stays on its worker's cores, where no rank or thread may spin.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # The Python package is run from the checkout, on the library beside the program.
    "MAHDG_LIBRARY": os.path.join(os.path.dirname(launch.PROGRAM), "libmahdg.so"),
}
os.environ.update(SETTINGS | os.environ)
os.environ["PYTHONPATH"] = str(launch.ROOT / "bindings/python")


def pytest_configure(config: pytest.Config) -> None:
    """Gives each worker cores of its own.

    A rank that yields to another job's rank loses a time slice at every message.
    """
    if worker := getattr(config, "workerinput", None):
        cores, number = sorted(os.sched_getaffinity(0)), int(worker["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[number % len(cores) :: worker["workercount"]])


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Put first, Slurm's tests fall to one worker, and its waits are not left for the end."""
    items.sort(key=lambda item: item.path.name != "test_slurm.py")


@pytest.fixture(scope="session", autouse=True)
def private_session_folder(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """An mpirun that ends removes the top of Open MPI's folders, under another that starts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("mpi")))
        yield


@pytest.fixture
def solve(tmp_path):
    """Runs a config under mpirun in a folder of its own, and checks the exit code."""
    numbers = itertools.count()

    def run(config, ranks=1, code=0, flags=(), folder=None):
        done = launch.run(folder or tmp_path / f"run{next(numbers)}", config, ranks, flags)
        assert done.code == code, done.output + done.errors
        return done

    return run


@pytest.fixture
def refused(solve):
    """Checks that bad input gives one message with these words, and leaves nothing behind."""

    def run(config, *words, ranks=3, flags=(), folder=None):
        before = set(os.listdir(folder)) if folder else set()
        done = solve(config, ranks, 2, flags, folder)
        assert done.errors.count("mahdg-mpi: ") == 1, done.errors
        assert [word for word in words if word not in done.errors] == [], done.errors
        assert set(os.listdir(done.folder)) == before | {"case.json"}
        return done

    return run
