"""Signals, time limits, kills and full disks lose nothing."""

import ctypes
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import launch
from cases import dirichlet, ring, square
from geometries import make_mesh
from mocked import release, start_held
from support import assert_adapted, dataset, difference, moved, on_file

EVERY_STEP = {"checkpoint": {"file": "state.ckpt", "every_seconds": 0}}
RING = square(ring(), 48)
TESTS = Path(__file__).parent


@pytest.fixture(scope="module")
def unbroken_ring(tmp_path_factory):
    run = launch.run(tmp_path_factory.mktemp("unbroken"), RING)
    assert run.code == 0, run.errors
    return run


@pytest.mark.parametrize("which", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_to_one_of_2_ranks_stops_with_a_checkpoint(solve, tmp_path, unbroken_ring, which):
    process, ranks = start_held({"HOLD_STEP": 1}, tmp_path, RING, 1)
    os.kill(ranks[1], which)
    stopped = release(process, tmp_path)
    assert (stopped.code, stopped.summary["status"]) == (75, "stopped")
    assert not os.path.exists(stopped.result)
    resumed = solve(None, 3, flags=["--resume"], folder=tmp_path)
    assert "resuming" in resumed.output
    assert difference(resumed, unbroken_ring) < 1e-5


@pytest.mark.parametrize("case", ["coarse to fine", "repair", "optimised", "dirichlet"])
def test_one_step_at_a_time_on_changing_ranks_gives_the_unbroken_mesh(solve, tmp_path, case):
    config = {
        "coarse to fine": square(ring(5), 44, degree=2),
        "repair": square(ring(20, 0.4), 20, "tri", 1),
        "optimised": on_file(
            make_mesh(tmp_path / "in.msh", "step"), "1 + 5*sech(20*(x - 0.4 - y^2))^2"
        ),
        "dirichlet": dirichlet("", 8, "tri", 2),
    }[case]
    folder, unbroken = tmp_path / "pieces", solve(config)
    for turn in range(60):
        run = launch.run(folder, config | {"time_limit_seconds": 1e-3}, 1 + turn % 3, ["--resume"])
        if run.code != 75:
            break
    assert (run.code, turn > 3) == (0, True)
    assert difference(run, unbroken) < 1e-5
    assert run.summary.get("errors", {}) == pytest.approx(unbroken.summary.get("errors", {}), 1e-4)


def test_a_resumed_run_obeys_its_new_limits_on_2_ranks(solve):
    config = square(ring(5), 16) | EVERY_STEP
    folder = solve(config | {"solver": {"max_iterations": 3}}, 2, code=3).folder
    loose = solve(config | {"solver": {"tolerance": 0.1}}, 2, flags=["--resume"], folder=folder)
    unbroken = solve(config)
    assert difference(loose, unbroken) > 1e-5
    assert difference(solve(config, 2, flags=["--resume"], folder=folder), unbroken) < 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_a_killed_rank_leaves_whole_files_and_the_job_resumes(solve, tmp_path, unbroken_ring, seed):
    draw, unbroken = random.Random(seed), unbroken_ring
    target = [None, "state.ckpt.partial", None, "case.vtkhdf.partial"][seed % 4]
    steps = draw.randint(1, 8)
    hold = {"ONLY": "case.vtkhdf.partial", "HOLD_RENAME": 1}
    if target == "state.ckpt.partial":
        hold = {"ONLY": target, "HOLD_RENAME": steps + 2}
    process, ranks = start_held(hold, tmp_path, RING | EVERY_STEP, steps)
    time.sleep(draw.uniform(0, 0.02))
    while target and not (tmp_path / target).exists():
        assert process.poll() is None, f"{target} never appeared"
        time.sleep(0.001)
    os.kill(draw.choice(ranks), signal.SIGKILL)
    killed = release(process, tmp_path)
    assert killed.code != 0
    assert not os.path.exists(killed.result) or difference(killed, unbroken) < 1e-5

    resumed = solve(None, draw.choice([1, 3]), flags=["--resume"], folder=tmp_path)
    assert difference(resumed, unbroken) < 1e-5
    assert not list(tmp_path.glob("*.partial"))


def test_a_semaphore_that_a_killed_job_left_taken_does_not_hang_2_ranks(tmp_path):
    output = f"after-kill-{os.getpid()}.vtkhdf"
    libc, semaphore = ctypes.CDLL(None), f"OMPIO_{output}.partial".encode()
    libc.sem_open.restype = ctypes.c_void_p
    assert libc.sem_open(semaphore, os.O_CREAT, 0o644, 0)
    try:
        config = square(ring(5), 12) | {"output": {"hdf5": output}}
        assert launch.run(tmp_path, config, 2, timeout=30).code == 0
    finally:
        libc.sem_unlink(semaphore)


@pytest.mark.parametrize(
    ("extra", "spare"), [({}, 100), ({"output": {"gmsh": "m.msh"}}, 1600), (EVERY_STEP, 100)]
)
def test_a_full_disk_is_exit_1_and_leaves_older_files_whole_on_2_ranks(
    solve, tmp_path, extra, spare
):
    private = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    if subprocess.run([*private, "mount", "-t", "tmpfs", "none", tmp_path]).returncode != 0:
        pytest.skip("cannot mount a small file system here")
    older = solve(square(ring(5), 40) | extra)
    launch.write_config(older.folder, square(ring(10), 40) | extra)
    used = sum(file.stat().st_size // 1024 + 8 for file in older.folder.iterdir())
    script = f"""
        mkdir small && mount -t tmpfs -o size={used + spare}k none small && cp "$0"/* small
        cd small || exit
        "$@"; echo "exit $?"; cp -r . ../after"""
    command = [
        *private,
        "sh",
        "-c",
        script,
        older.folder,
        *launch.MPIRUN,
        "-n",
        "2",
        launch.PROGRAM,
    ]
    done = subprocess.run(
        [*command, "case.json"],
        cwd=tmp_path,
        env=os.environ | launch.PERMISSIONS,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "exit 1\n" in done.stdout and "No space left" in done.stderr, done.stdout + done.stderr

    def contents(folder):
        return {file.name: file.read_bytes() for file in folder.iterdir()}

    assert contents(tmp_path / "after") == contents(older.folder)


SMALL = square(ring(5), 12) | EVERY_STEP


@pytest.mark.parametrize(
    "other",
    [
        square(ring(6), 12),
        square(ring(5), 13),
        square(ring(5), 12, degree=2),
        square(ring(5), 12) | {"mesh": {"rectangle": {"cells": [12, 12]}}},
    ],
    ids=["density", "cells", "degree", "domain"],
)
def test_the_checkpoint_of_another_problem_is_refused_on_3_ranks(solve, refused, other):
    folder = solve(SMALL).folder
    refused(other | EVERY_STEP, "state.ckpt", "another", flags=["--resume"], folder=folder)


@pytest.mark.parametrize("damage", ["cut", "emptied", "number", "progress", "version"])
def test_a_damaged_checkpoint_is_refused_on_3_ranks(solve, refused, damage):
    folder = solve(SMALL).folder
    path = folder / "state.ckpt"
    if damage in ("cut", "emptied"):
        os.truncate(path, path.stat().st_size // 2 if damage == "cut" else 0)
    elif damage == "progress":
        path.write_bytes(path.read_bytes().replace(b'"goal":1.0', b'"goal":0.5'))
    else:
        with h5py.File(path, "r+") as file:
            if damage == "number":
                file["mahdg/solution/rows"][100, 3] += 1e-9
            else:
                file["mahdg/format_version"][()] = 99
    cause = "version 99" if damage == "version" else "damaged"
    refused(None, "state.ckpt", cause, flags=["--resume"], folder=folder)


@pytest.mark.parametrize("name", ["coarse", "leg"])
def test_files_of_format_1_still_open_on_2_ranks(solve, tmp_path, name):
    folder = shutil.copytree(TESTS / "format-1" / name, tmp_path / "old")
    config = json.loads((folder / "case.json").read_text())
    old = launch.Run(0, "", "", 0, TESTS / "format-1" / name)
    resumed = solve(config, 2, flags=["--resume"], folder=folder)
    resumed_output, resumed_points = resumed.output, moved(resumed)
    config["adapt"]["start_from"] = old.result
    warm = solve(config, 2, folder=folder)
    assert "resuming" in resumed_output and warm.summary["nonlinear_iterations"] <= 2
    if name == "leg":
        # Its nodes are only a first guess.
        assert_adapted(warm, config["adapt"]["density"])
        assert np.abs(resumed_points - moved(warm)).max() < 0.05
    else:
        assert np.abs(resumed_points - moved(old)).max() < 1e-4 and difference(warm, old) < 1e-4


@pytest.mark.parametrize("name", ["whole", "mended"])
def test_a_checkpoint_of_format_2_still_resumes_on_2_ranks(solve, tmp_path, name):
    """Each is at step 2 of 6 in an optimisation: of all cells, or of some after transport."""
    unbroken = launch.Run(0, "", "", 0, TESTS / "format-2" / name)
    folder = shutil.copytree(unbroken.folder, tmp_path / "old")
    (folder / "case.vtkhdf").unlink()
    with h5py.File(folder / "case.ckpt") as file:
        assert file["mahdg/format_version"][()] == 2
    resumed = solve(None, 2, flags=["--resume"], folder=folder)
    assert "resuming" in resumed.output and difference(resumed, unbroken) < 1e-6
    assert (resumed.summary["nonlinear_iterations"], resumed.summary["shape_iterations"]) == (0, 4)
    repaired = [dataset(run, "VTKHDF/CellData/repaired") for run in (resumed, unbroken)]
    assert np.array_equal(*repaired)


def test_a_result_of_format_2_still_starts_a_run_on_2_ranks(solve):
    old = launch.Run(0, "", "", 0, TESTS / "format-2/whole")
    assert dataset(old, "mahdg/format_version") == 2
    config = json.loads((old.folder / "case.json").read_text())
    config["mesh"]["file"] = str(old.folder / "mesh.msh")
    config["adapt"]["start_from"] = old.result
    warm = solve(config, 2)
    assert warm.summary["shape_iterations"] <= 1 and difference(warm, old) < 1e-6


@pytest.mark.parametrize(
    ("name", "steps"), [("transported", "nonlinear_iterations"), ("optimised", "shape_iterations")]
)
def test_solids_of_format_3_still_resume_and_start_a_run_on_2_ranks(solve, tmp_path, name, steps):
    """Each checkpoint is at step 2."""
    old = launch.Run(0, "", "", 0, TESTS / "format-3" / name)
    assert dataset(old, "mahdg/format_version") == 3
    points, folder = dataset(old, "VTKHDF/Points"), shutil.copytree(old.folder, tmp_path / "old")
    (folder / "case.vtkhdf").unlink()
    resumed = solve(None, 2, flags=["--resume"], folder=folder)
    assert "resuming" in resumed.output
    assert dataset(resumed, "VTKHDF/Points") == pytest.approx(points, abs=1e-5)
    config = json.loads((folder / "case.json").read_text())
    config["adapt"]["start_from"] = old.result
    warm = solve(config, 2, folder=folder)
    assert warm.summary[steps] <= 1
    assert dataset(warm, "VTKHDF/Points") == pytest.approx(points, abs=1e-5)
