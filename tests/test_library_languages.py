"""Rust, C, Fortran and Python, each as a solver under mpirun would use it.

The clients in library/ do the same. Rank 0 of four has the whole mesh on a communicator of its own,
and the other three share it on theirs. Each reads `RANK.in`, fails in three ways, adapts, and
writes `RANK.LANGUAGE`: the messages, the summary, and four arrays with a row for each point.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest

import launch
from geometries import session
from launch import ROOT

BUILT = Path(launch.PROGRAM).parent
CLIENTS = ROOT / "tests/library"
FORMULA = "1 + 3*exp(-20*(x - 0.4*y - 0.2)^2)"
SETTINGS = {"adapt": {"boundaries": {"wall": "fixed"}}}
WIDTHS = {2: 0.1, 3: 0.25}


def run(command, folder, ranks=0):
    launcher = [*launch.MPIRUN, "-n", str(ranks)] if ranks else []
    variables = os.environ | launch.PERMISSIONS | {"MPIEXEC_TIMEOUT": "100"}
    done = subprocess.run(
        [*launcher, *command],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def command_for(tmp_path_factory):
    """Compiles a source file against an installed library, and gives the command that runs it."""
    prefix = tmp_path_factory.mktemp("prefix")
    run([ROOT / "bindings/install", prefix], prefix)

    def ask(*options):
        return shlex.split(run(["pkg-config", *options, prefix / "lib/pkgconfig/mahdg.pc"], prefix))

    def build(source, folder):
        if source.suffix == ".py":
            return [sys.executable, source]
        compiler = {
            ".c": ["mpicc", "-std=c99", "-pedantic"],
            ".f90": ["mpifort", "-std=f2018", "-fcheck=bounds", *ask("--variable=fortran_source")],
        }[source.suffix]
        flags = ["-Wall", "-Werror", *ask("--cflags", "--libs"), "-lm"]
        run([*compiler, source, *flags, "-o", "client"], folder)
        return [folder / "client"]

    return build


def mesh_two_boxes(path, dimension):
    """The side x = 0 is named, and the plane y = 1/2 parts two groups."""
    with session():
        model, shapes = gmsh.model, gmsh.model.occ
        if dimension == 2:
            halves = [(2, shapes.addRectangle(0, y, 0, 1, 0.5)) for y in (0, 0.5)]
        else:
            halves = [(3, shapes.addBox(0, y, 0, 1, 0.5, 0.5)) for y in (0, 0.5)]
        shapes.fragment(halves[:1], halves[1:])
        shapes.synchronize()
        for _, half in halves:
            model.addPhysicalGroup(dimension, [half], half)
        wall = model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dimension - 1)
        model.addPhysicalGroup(dimension - 1, [tag for _, tag in wall], 7, "wall")
        for bound in ("Min", "Max"):
            gmsh.option.setNumber(f"Mesh.MeshSize{bound}", WIDTHS[dimension])
        model.mesh.generate(dimension)
        gmsh.write(str(path))
    return meshio.read(path, "gmsh")


class Case:
    def __init__(self, folder, dimension, empty_rank):
        self.folder, self.dimension = folder, dimension
        mesh = mesh_two_boxes(folder / "mesh.msh", dimension)
        config = {"mesh": {"file": "mesh.msh"}, "output": {"gmsh": "moved.msh"}}
        done = launch.run(folder, config | {"adapt": SETTINGS["adapt"] | {"density": FORMULA}}, 0)
        assert done.code == 0, done.errors
        self.summary, self.points = done.summary, mesh.points[:, :dimension]
        self.moved = meshio.read(folder / "moved.msh", "gmsh").points[:, :dimension]

        kinds = ["triangle", "line"] if dimension == 2 else ["tetra", "triangle"]
        cells, faces = (mesh.cells_dict[kind] for kind in kinds)
        groups = mesh.cell_data_dict["gmsh:physical"][kinds[0]]
        random = np.random.default_rng(dimension)
        owners = random.choice([rank for rank in (1, 2, 3) if rank != empty_rank], len(cells))
        ids, self.nodes = 7 * random.permutation(len(self.points)) + 2**40, []
        for rank in range(4):
            own = random.permutation(np.flatnonzero(owners == rank)) if rank else slice(None)
            nodes = random.permutation(np.unique(cells[own]))
            local = np.full(len(self.points), -1)
            local[nodes] = np.arange(len(nodes))
            named = local[faces][(local[faces] >= 0).all(1)]
            sizes = [dimension, dimension + 1, dimension, len(nodes), len(cells[own]), len(named)]
            arrays = [self.points[nodes], ids[nodes], local[cells[own]], groups[own], named]
            lines = [json.dumps(SETTINGS), FORMULA, " ".join(map(str, kinds + sizes))]
            lines += [" ".join(map(str, array.ravel())) for array in arrays]
            (folder / f"{rank}.in").write_text("\n".join(lines) + "\n")
            self.nodes.append(nodes)

    def check(self, language):
        width, agreed = WIDTHS[self.dimension], []
        assert np.abs(self.moved - self.points).max() > 0.3 * width
        for rank, nodes in enumerate(self.nodes):
            lines = (self.folder / f"{rank}.{language}").read_text().splitlines()
            bad_index, negative, failed, summary = lines[:4]
            assert "row 0 uses point 99999" in bad_index
            assert "must be positive" in negative
            assert "function failed" in failed and "it returned 7" in failed
            agreed.append(lines[:4])
            error = json.loads(summary)["equidistribution"]
            assert error == pytest.approx(self.summary["equidistribution"], rel=0.01)

            by_formula, by_function, carried, uniform = (
                np.array(line.split(), float).reshape(-1, self.dimension) for line in lines[4:]
            )
            # The optimiser's inexact steps depend on the partition.
            tolerance = width * (0.02 if rank else 1e-5)
            assert by_formula == pytest.approx(self.moved[nodes], abs=tolerance)
            assert by_function == pytest.approx(by_formula, abs=1e-5 * width)
            assert carried == pytest.approx(by_formula, abs=1e-12)
            assert uniform == pytest.approx(self.points[nodes], abs=1e-3 * width)
            before = self.points[nodes]
            on_wall, on_interface = before[:, 0] == 0, before[:, 1] == 0.5
            assert (by_formula[on_wall] == before[on_wall]).all()
            assert by_formula[on_interface, 1] == pytest.approx(0.5, abs=1e-12)
        assert agreed[1] == agreed[2] == agreed[3]


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return [Case(tmp_path_factory.mktemp("case"), *choice) for choice in [(2, 3), (3, 1)]]


@pytest.mark.parametrize(
    "language, suffix", [("rust", "rs"), ("c", "c"), ("fortran", "f90"), ("python", "py")]
)
def test_each_language_gets_the_programs_mesh(cases, command_for, tmp_path, language, suffix):
    source = CLIENTS / f"client.{suffix}"
    command = [BUILT / "examples/client"] if language == "rust" else command_for(source, tmp_path)
    assert run([*command, *(case.folder for case in cases)], tmp_path, ranks=4) == ""
    for case in cases:
        case.check(language)


@pytest.mark.parametrize("language, suffix", [("c", "c"), ("fortran", "f90"), ("python", "py")])
def test_the_examples_of_the_manual(command_for, tmp_path, language, suffix):
    """That for Rust is among the doc tests."""
    manual = (ROOT / "docs/library.md").read_text()
    examples = re.findall(rf"^```{language}\n(.*?)^```", manual, re.DOTALL | re.MULTILINE)
    assert examples
    for example in examples:
        source = tmp_path / f"example.{suffix}"
        source.write_text(example)
        ranks = 2 if "mpi" in example.lower() else 0
        for line in run(command_for(source, tmp_path), tmp_path, ranks).splitlines() or [""]:
            assert 0.51 < float(line.removeprefix("the centre is now at x =")) < 0.75
