"""Launchers that mislead, and their signals."""

import os
import signal
import time

import pytest

import launch
from cases import ring, square
from geometries import make_mesh
from mocked import release, run_mocked, signals, start_held
from support import on_file


@pytest.mark.parametrize("variable", ["PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_copy_that_another_mpis_launcher_started_writes_nothing(tmp_path, variable):
    launch.write_config(tmp_path, square(ring(2), 8))
    run = run_mocked({variable: 4}, tmp_path, 1)
    assert run.code == 1 and f"started 4 copies ({variable})" in run.errors, run.errors
    assert os.listdir(tmp_path) == ["case.json"]


def test_the_size_of_an_outer_launcher_does_not_count(tmp_path):
    launch.write_config(tmp_path, square(ring(2), 8))
    run = run_mocked({"SLURM_STEP_NUM_TASKS": 4, "PMI_SIZE": 1}, tmp_path, 1)
    assert (run.code, run.summary["ranks"]) == (0, 1)


@pytest.fixture
def on_a_mesh_file(tmp_path):
    mesh = make_mesh(tmp_path / "in.msh", "step")
    return on_file(mesh, "1 + 5*sech(20*(x - 0.4 - y^2))^2", 2, refine=1)


def test_sigterm_inside_metis_stops_with_a_checkpoint(tmp_path, on_a_mesh_file):
    launch.write_config(tmp_path, on_a_mesh_file)
    run = run_mocked({"TERM_IN_METIS": 1}, tmp_path, 2)
    assert run.code == 75 and (tmp_path / "case.ckpt").exists(), run.errors


def test_sigterm_twice_after_metis_stops_with_a_checkpoint(tmp_path, on_a_mesh_file):
    process, ranks = start_held({"HOLD_STEP": 1}, tmp_path, on_a_mesh_file, 1)
    for _ in range(2):
        os.kill(ranks[0], signal.SIGTERM)
        # Two signals that wait together count as one.
        while signal.SIGTERM in signals(ranks[0], "ShdPnd"):
            assert process.poll() is None
            time.sleep(0.01)
    run = release(process, tmp_path)
    assert run.code == 75 and (tmp_path / "case.ckpt").exists(), run.errors
