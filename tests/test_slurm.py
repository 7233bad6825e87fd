"""The job script that users copy, on a real Slurm."""

import json
import os
import re
import shlex
import shutil
import signal
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import pytest

import cases
import launch
from mocked import ranks_below, signals
from slurm_cluster import PROGRAMS, Cluster, private_cluster

pytestmark = [
    pytest.mark.skipif(os.geteuid() != 0, reason="a private Slurm needs root"),
    pytest.mark.skipif(
        not all(map(shutil.which, PROGRAMS)),
        reason="Slurm is not installed: slurmctld slurmd slurm-client munge",
    ),
]

CASE = cases.square(cases.ring(5), 24)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    with private_cluster(tmp_path_factory.mktemp("slurm")) as running:
        yield running


@pytest.fixture
def gate(tmp_path: Path) -> Iterator[int]:
    """A full pipe. The program waits at its first line of output until someone reads from it."""
    os.mkfifo(tmp_path / "gate")
    pipe = os.open(tmp_path / "gate", os.O_RDWR | os.O_NONBLOCK)
    os.write(pipe, bytes(1 << 21))
    yield pipe
    os.close(pipe)


def submit(cluster: Cluster, folder: Path, config: launch.Json, minutes: int) -> str:
    """Submit the script for 2 ranks. The first slot prints into the gate, if there is one."""
    launch.write_config(folder, config)
    wrapper = folder / "mahdg-mpi"
    wrapper.write_text(
        "#!/bin/sh\n"
        'if [ -p gate ] && [ -z "$SLURM_RESTART_COUNT" ]; then exec > gate; fi\n'
        f'exec {shlex.quote(os.path.abspath(launch.PROGRAM))} "$@"\n'
    )
    wrapper.chmod(0o755)
    options = ["--parsable", "--ntasks=2", f"--time={minutes}", f"--chdir={folder}", "--output=log"]
    script = str(launch.ROOT / "configs/jobs/slurm.sh")
    path = f"PATH={folder}:{os.environ['PATH']}"
    return cluster.run("env", path, "sbatch", *options, script, "case.json")


def listening_ranks(cluster: Cluster) -> int:
    return sum(signal.SIGUSR1 in signals(pid, "SigCgt") for pid in ranks_below(cluster.host.pid))


def steps(output: str) -> int:
    return len(re.findall(r"^ +\d+ +\d\.\d+e.* s\b", output, re.MULTILINE))


def points(folder: Path) -> np.ndarray:
    with h5py.File(folder / "case.vtkhdf") as file:
        return np.array(file["VTKHDF/Points"])


def test_job_on_2_ranks_outlives_its_time_limit(
    cluster: Cluster, gate: int, tmp_path: Path
) -> None:
    job = submit(cluster, tmp_path, CASE, minutes=60)
    cluster.wait_until(lambda: listening_ranks(cluster) == 2)
    # This limit is within the script's margin, so Slurm signals at its next half-minute check.
    # It holds only while the ranks are up, since the signal would kill one that is still loading.
    cluster.run("scontrol", "update", f"JobId={job}", "TimeLimit=4")
    unbroken = launch.run(tmp_path / "unbroken", CASE, ranks=2)
    assert unbroken.code == 0, unbroken.errors
    sent = f"Sent signal {signal.SIGUSR1.value} to StepId={job}.0"
    cluster.wait_until(lambda: sent in cluster.log("slurmd"))
    cluster.run("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    os.read(gate, 1 << 21)

    outcome, log = cluster.outcome(job), (tmp_path / "log").read_text()
    assert "stopped by a signal; --resume goes on from case.ckpt" in log
    assert (outcome["JobState"], outcome["ExitCode"]) == ("COMPLETED", "0:0"), log
    assert int(outcome["Restarts"]) >= 1
    # The step before the checkpoint was printed into the gate, and is not taken again.
    assert steps(log) == steps(unbroken.output) - 1
    np.testing.assert_allclose(points(tmp_path), points(unbroken.folder), rtol=0, atol=1e-5)


def test_bad_input_on_2_ranks_fails_the_job_with_its_code(cluster: Cluster, tmp_path: Path) -> None:
    outcome = cluster.outcome(submit(cluster, tmp_path, cases.square("x", 4), minutes=60))
    assert (outcome["JobState"], outcome["ExitCode"], outcome["Restarts"]) == ("FAILED", "2:0", "0")
    assert "it must be positive" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_a_command_in_the_shell_of_srun_pty_runs_alone(
    cluster: Cluster, tmp_path: Path, mpi: str
) -> None:
    # Enough cells for hypre, which starts MPI even on one rank.
    launch.write_config(tmp_path, cases.square(cases.ring(1), 120, degree=1))
    program = shlex.quote(os.path.abspath(launch.PROGRAM))
    typed = f'[ "$SLURM_PROCID" != 0 ] || timeout 20 {program} case.json > log 2>&1; exit'
    options = ["--pty", "--ntasks=2", f"--mpi={mpi}", f"--chdir={tmp_path}"]
    # Open MPI's daemon finds no network in this cluster.
    options.append("--export=ALL,OMPI_MCA_ess_singleton_isolated=1")
    cluster.run_on_terminal("srun", *options, "bash", "--norc", "-i", "-c", typed)
    assert "converged" in (tmp_path / "log").read_text()
    assert json.loads((tmp_path / "summary.json").read_text())["ranks"] == 1


def test_the_tasks_of_srun_pty_run_together(cluster: Cluster, tmp_path: Path) -> None:
    launch.write_config(tmp_path, CASE)
    script = f"{shlex.quote(os.path.abspath(launch.PROGRAM))} --quiet case.json; exit"
    options = ["--pty", "--ntasks=2", "--time=1", f"--chdir={tmp_path}"]
    cluster.run_on_terminal("srun", *options, "sh", "-c", script)
    assert json.loads((tmp_path / "summary.json").read_text())["ranks"] == 2
