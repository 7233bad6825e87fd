"""What a cluster's file systems do wrong loses no file, hangs no job, and is called by its name."""

import errno
import os
import random
import re
import shutil

import h5py
import pytest

import launch
from cases import square
from mocked import run_command, run_mocked
from support import difference

OUTPUTS = {"output": {"gmsh": "case.msh", "picture": "case.png"}}
EVERY_STEP = {"checkpoint": {"file": "case.ckpt", "every_seconds": 0}}
# Transport alone moves it, so that all its checkpoints have one size.
CASE = square("1 + 2*exp(-5*(x^2 + y^2))", 8, degree=2)
FILES = ["case.ckpt", "case.vtkhdf", "case.msh", "case.png", "summary.json"]
ROMIO = {"OMPI_MCA_io": "^ompio"}

# The settings of the mock, and what one rank gives as the cause.
DISKS = {
    "Lustre": ({}, "No space left"),
    "ZFS": ({"COMPRESS": 1}, "No space left"),
    "NFS, at fsync": ({"LATE": "fsync"}, "quota"),
    "NFS, at close": ({"LATE": "close"}, "quota"),
    "silent": ({"LATE": "never"}, "did not reach the disk"),
}

THOROUGH = "MAHDG_THOROUGH" in os.environ

# How many places the disk fills at, for each kind of disk and file, on 1 rank and on 3.
PLACES = {1: 20, 3: 20} if THOROUGH else {1: 4, 3: 1}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A finished run with every kind of file."""
    run = launch.run(tmp_path_factory.mktemp("earlier"), CASE | OUTPUTS | EVERY_STEP, 0)
    assert run.code == 0, run.errors
    return run


@pytest.fixture
def folder(earlier, tmp_path):
    return shutil.copytree(earlier.folder, tmp_path / "run")


def contents(folder):
    """A file that was replaced by its like has another inode."""
    return {file.name: (file.stat().st_ino, file.read_bytes()) for file in folder.iterdir()}


def assert_fails_cleanly(settings, folder, ranks, name):
    before = contents(folder)
    run = run_mocked(settings | {"NOFALLOC": 1, "ONLY": name}, folder, ranks)
    assert run.code == 1 and f"{name}: cannot be written" in run.errors, (settings, run.errors)
    assert contents(folder) == before, settings
    return run


@pytest.mark.parametrize("ranks", PLACES)
@pytest.mark.parametrize("disk", DISKS)
@pytest.mark.parametrize("name", FILES)
def test_a_disk_that_fills_is_exit_1_and_replaces_nothing(folder, name, disk, ranks):
    # Only the picture is slow to make.
    extra = {"case.ckpt": EVERY_STEP, "case.png": OUTPUTS}.get(
        name, {"output": {"gmsh": "case.msh"}}
    )
    launch.write_config(folder, CASE | extra)
    (settings, cause), draw = DISKS[disk], random.Random(f"{name} {disk} {ranks}")
    # The size varies a little from run to run, and zeros at the end cannot be lost.
    size = 0.9 * len((folder / name).read_bytes().rstrip(b"\0"))
    for _ in range(PLACES[ranks]):
        # The square favours the headers at the start.
        place = {"FULL_AT": int(size * draw.random() ** 2)}
        run = assert_fails_cleanly(settings | place, folder, ranks, name)
        assert ranks > 1 or cause in run.errors


def test_a_file_that_fails_to_close_is_exit_1_on_one_rank_that_has_started_mpi(folder):
    """Ending MPI would have HDF5 close the file again, and crash."""
    settings = {"PMI_SIZE": 1, "LATE": "close", "FULL_AT": 3000}
    assert "quota" in assert_fails_cleanly(settings, folder, 1, "case.ckpt").errors


@pytest.mark.parametrize("io", [{}, ROMIO], ids=["default", "ROMIO"])
@pytest.mark.parametrize("late", [{}, {"LATE": "never"}], ids=["reported", "silent"])
def test_one_lost_header_or_last_byte_is_noticed_on_3_ranks(folder, io, late):
    """The headers are written as the file is closed, where one rank's failure can hang the rest."""
    launch.write_config(folder, CASE)
    assert run_mocked(io, folder, 3).code == 0
    whole = (folder / "case.vtkhdf").read_bytes()
    headers = [found.start() for found in re.finditer(b"OHDR|OCHK|FRHP|FHDB|BTHD|BTLF", whole)]
    chosen = headers if THOROUGH else random.Random(f"{io} {late}").sample(headers, 1)
    for place in [*chosen, len(whole.rstrip(b"\0")) - 1]:
        hole = {"COMPRESS": 1, "FULL_AT": place, "FREE_AT": place + 1}
        assert_fails_cleanly(io | late | hole, folder, 3, "case.vtkhdf")


def test_the_space_is_reserved_without_fallocate_and_the_rest_given_back(earlier, folder):
    settings, size = {"NOFALLOC": 1}, os.path.getsize(earlier.result)
    launch.write_config(folder, CASE)
    run = run_mocked(settings, folder, 3)
    assert run.code == 0 and difference(run, earlier) < 1e-5
    assert os.path.getsize(run.result) < size + 4096
    run = assert_fails_cleanly(settings | {"FULL_AT": size // 2}, folder, 3, "case.vtkhdf")
    assert "case.vtkhdf: cannot be written: No space left" in run.errors


def test_each_file_is_synced_before_its_rename_and_the_folder_after(folder, tmp_path):
    assert run_mocked({"LOG": tmp_path / "log"}, folder, 1).code == 0
    calls = (tmp_path / "log").read_text().splitlines()
    for name in FILES:
        rename = calls.index(f"rename {folder / name}.partial")
        assert f"fsync {folder / name}.partial" in calls[:rename]
        assert calls[rename + 1] == f"fsync {folder}"


@pytest.mark.parametrize(
    ("code", "ranks", "io"), [(524, 1, {}), (errno.ENOLCK, 3, {}), (errno.ENOSYS, 3, ROMIO)]
)
def test_a_run_resumes_where_locks_fail(earlier, folder, code, ranks, io):
    launch.write_config(folder, CASE | EVERY_STEP)
    run = run_mocked(io | {"NOLOCK": code, "ONLY": "case."}, folder, ranks, "--resume")
    assert run.code == 0 and "resuming" in run.output, run.errors
    assert difference(run, earlier) < 1e-5


@pytest.mark.parametrize("name", ["case.ckpt", "case.vtkhdf"])
def test_a_failed_read_is_not_taken_for_damage(folder, name):
    start_from = {"adapt": CASE["adapt"] | {"start_from": "old.vtkhdf"}}
    if name == "case.vtkhdf":
        name = (folder / name).rename(folder / "old.vtkhdf").name
        launch.write_config(folder, CASE | start_from)
    flags = ["--check", "--resume"] if name == "case.ckpt" else ["--check"]
    failures = 0
    for fault in [{"BAD_STAT": 1}, *({"BAD_READ": read} for read in range(1, 40))]:
        run = run_mocked(fault | {"ONLY": name}, folder, 1, *flags)
        if run.code == 0:
            assert ("resuming" in run.output) == ("--resume" in flags)
            continue
        failures += 1
        assert run.code == 1 and name in run.errors, run.errors
        assert re.search("Input/output error|Stale file", run.errors), run.errors
        assert not re.search("damaged|remove", run.errors), run.errors
    assert 5 < failures < 40


def run_apart(tmp_path, config):
    """Each of 2 ranks has a working folder of its own, like a node's scratch disk."""
    for node in "ab":
        launch.write_config(tmp_path / node, config)
    first, second = (
        ["-n", "1", "-wdir", tmp_path / node, launch.PROGRAM, "case.json"] for node in "ab"
    )
    return run_command([*launch.MPIRUN, *first, ":", *second], tmp_path)


@pytest.mark.parametrize("key", ["output.hdf5", "checkpoint.file"])
def test_a_folder_that_the_ranks_do_not_share_is_refused_before_the_solve(tmp_path, key):
    shared = {"output": {"hdf5": str(tmp_path / "case.vtkhdf")}}
    run = run_apart(tmp_path, CASE if key == "output.hdf5" else CASE | shared | EVERY_STEP)
    assert run.code == 2 and key in run.errors and "rank 1 does not share" in run.errors
    assert "stage" not in run.output
    assert os.listdir(tmp_path / "a") == os.listdir(tmp_path / "b") == ["case.json"]


def test_what_only_rank_0_writes_needs_no_shared_folder(earlier, tmp_path):
    run = run_apart(tmp_path, CASE | {"output": {"hdf5": str(tmp_path / "case.vtkhdf")}})
    assert run.code == 0 and "will have no checkpoint" in run.errors, run.errors
    assert difference(run, earlier) < 1e-5 and (tmp_path / "a/summary.json").exists()


@pytest.mark.parametrize("io", [{}, ROMIO], ids=["default", "ROMIO"])
@pytest.mark.parametrize(
    ("place", "name"),
    [("run 12:30", "nfs:t=0:1"), ("deep/" * 60, "n" * 248), (os.fsdecode(b"Str\xf6mung"), "case")],
    ids=["colons", "long", "Latin-1"],
)
def test_awkward_paths_work_on_2_ranks(earlier, tmp_path, place, name, io):
    folder, files = tmp_path / place, [f"{name}.ckpt", f"{name}.vtkhdf"]
    checkpoint = {"checkpoint": {"file": files[0], "every_seconds": 0}}
    launch.write_config(folder, CASE | checkpoint | {"output": {"hdf5": files[1]}})
    run = run_mocked(io, folder, 2)
    assert run.code == 0, run.errors
    assert set(os.listdir(folder)) == {"case.json", "summary.json", *files}
    assert "resuming" in run_mocked({}, folder, 1, "--resume", "--check").output
    (folder / files[1]).rename(run.result)
    assert difference(run, earlier) < 1e-5


def test_a_name_too_long_for_the_file_system_is_refused_at_the_start(refused):
    refused(CASE | {"output": {"hdf5": "n" * 256}}, "output.hdf5", "too long", ranks=0)


def test_the_result_claims_the_version_of_vtkhdf_that_all_readers_know(earlier):
    with h5py.File(earlier.result) as file:
        assert list(file["VTKHDF"].attrs["Version"]) == [1, 0]


def test_the_shipped_ring_may_be_run_from_its_own_folder(tmp_path):
    shutil.copy(launch.ROOT / "configs/ring.json", tmp_path)
    run = run_command([launch.PROGRAM, "--check", "ring.json"], tmp_path)
    assert run.code == 0, run.errors


@pytest.mark.parametrize("name", ["case.json", "case.msh"])
def test_an_input_that_the_system_fails_to_read_is_exit_1(folder, name):
    launch.write_config(folder, {"mesh": {"file": "case.msh"}, "adapt": {"density": 1}})
    # A look at a file's first line may fail unnoticed, as its reader then tries again.
    runs = [run_mocked({"BAD_READ": read, "ONLY": name}, folder, 1) for read in range(1, 16)]
    failed = [run for run in runs if run.code != 0]
    assert failed and all(run.code == 1 and "Input/output error" in run.errors for run in failed)
