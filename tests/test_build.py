"""The build script, among the libraries that a cluster's modules provide."""

import os
import subprocess

import pytest

from launch import ROOT


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Runs the script as Cargo would, with these variables."""
    folder = tmp_path_factory.mktemp("build")
    script = folder / "script"
    subprocess.run(["rustc", "--edition=2024", "-o", script, "build.rs"], cwd=ROOT, check=True)

    def run(**variables):
        variables |= {"OUT_DIR": folder, "DEP_HDF5_HAVE_PARALLEL": "1"}
        return subprocess.run([script], env=variables, capture_output=True, text=True)

    return run


def make(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.mark.parametrize("name", ["lib", "lib64"])
def test_the_program_finds_the_hdf5_that_it_was_built_with(build, tmp_path, name):
    make(tmp_path / name / "libhdf5.so")
    assert f"link-arg=-Wl,-rpath,{tmp_path / name}\n" in build(HDF5_DIR=tmp_path).stdout


def test_the_scripts_show_the_hdf5_crate_a_library_in_lib64(build, tmp_path):
    prefix = tmp_path / "hdf5"
    make(prefix / "lib64/libhdf5.so")
    make(prefix / "include/hdf5.h")
    script = '. scripts/setup.sh && root=$0 && find_hdf5_in_lib64 && printf %s "$HDF5_DIR"'
    links = subprocess.check_output(
        ["bash", "-c", script, tmp_path], cwd=ROOT, env=os.environ | {"HDF5_DIR": prefix}, text=True
    )
    assert os.path.exists(f"{links}/lib/libhdf5.so") and os.path.exists(f"{links}/include/hdf5.h")
    assert f"-rpath,{prefix}/lib64\n" in build(HDF5_DIR=links).stdout


@pytest.mark.parametrize("variable", ["CRAY_MPICH_DIR", "MPI_PKG_CONFIG"])
def test_a_variable_that_overrides_mpicc_is_named(build, tmp_path, variable):
    make(tmp_path / "lib/pkgconfig/mpich.pc")
    assert f"warning={variable} chooses" in build(MPICC="mpicc", **{variable: tmp_path}).stdout
    assert "warning" not in build(MPICC="mpicc").stdout + build(**{variable: tmp_path}).stdout


@pytest.mark.parametrize("option", ["HYPRE_USING_CUDA", "HYPRE_USING_DEVICE_OPENMP"])
def test_an_older_hypre_for_gpus_is_refused(build, tmp_path, option):
    header = tmp_path / "include/HYPRE_config.h"
    make(header, f"/* #undef {option} */\n")
    assert build(CARGO_FEATURE_HYPRE="1", HYPRE_DIR=tmp_path).returncode == 0
    make(header, f"#define {option} 1\n")
    refused = build(CARGO_FEATURE_HYPRE="1", HYPRE_DIR=tmp_path)
    assert refused.returncode == 1 and option in refused.stderr
