import itertools
import os

import pytest

import launch

# Open MPI starts faster when it does not look for a network.
os.environ.setdefault("OMPI_MCA_pml", "ob1")
# Tests run side by side, so a rank that waits must not spin.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")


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

    return run
