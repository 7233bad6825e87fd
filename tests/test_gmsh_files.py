"""Gmsh writes the inputs and judges the outputs."""

import gmsh
import numpy as np
import pytest

from cases import square
from geometries import make_mesh, session
from mesh_files import FORMATS, adapt, by_hand, reopen
from support import assert_adapted, background, moved, on_file

BUMP = "1 + 3*exp(-8*((x - 0.4)^2 + (y - 0.5)^2))"

# A square of quadrilaterals or triangles, and a clockwise cap with a curved wall.
KEYHOLE = """
Point(1) = {0, 0, 2, 0.2}; Point(2) = {1, 0, 2, 0.2}; Point(3) = {1, 1, 2, 0.2};
Point(4) = {0, 1, 2, 0.2}; Point(5) = {0.2, 0.5, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Circle(5) = {2, 5, 3};
Transfinite Curve{5} = 17; Transfinite Curve{2} = 9;
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Curve Loop(2) = {2, -5}; Plane Surface(2) = {2};
Physical Point("origin", 3) = {1};
Physical Curve("far wall", 7) = {5}; Physical Curve(12) = {1, 3};
Physical Surface("fluid", 20) = {1, 2};
"""
MIXED = KEYHOLE + "Recombine Surface{1};"
QUADS = KEYHOLE + "Mesh.SubdivisionAlgorithm = 1; Mesh.MeshSizeFactor = 1.5;"


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("options", FORMATS, ids=str)
def test_the_output_replaces_the_input_on_2_ranks(solve, tmp_path, options, order):
    geometry = [KEYHOLE, MIXED, QUADS][(order + options["Binary"]) % 3]
    source = make_mesh(tmp_path / "in.msh", geometry, order, options)
    groups, elements, nodes = reopen(source)

    run, output = adapt(solve, source, BUMP)
    assert_adapted(run, BUMP)
    assert output.read_bytes().split()[1] == str(options["MshFileVersion"]).encode()
    new_groups, new_elements, new_nodes = reopen(output)
    assert (new_groups, new_elements) == (groups, elements)
    assert {node[2] for node in new_nodes.values()} == {2}
    assert max(np.abs(node - nodes[tag]).max() for tag, node in new_nodes.items()) > 0.02

    still = reopen(adapt(solve, source, "3")[1])[2]
    assert max(np.abs(node - nodes[tag]).max() for tag, node in still.items()) < 1e-13


def test_8_node_quadrilaterals_stay_8_node_on_3_ranks(solve, tmp_path):
    source = make_mesh(tmp_path / "in.msh", MIXED, 2, {"SecondOrderIncomplete": 1})
    run, output = adapt(solve, source, BUMP, 3)
    assert_adapted(run, BUMP)
    assert reopen(output)[:2] == reopen(source)[:2]


@pytest.mark.parametrize(
    "options", [{"SaveAll": 1, "SaveParametric": 1}, {"FirstNodeTag": 900, "FirstElementTag": 70}]
)
def test_untidy_files_give_the_same_mesh(solve, tmp_path, options):
    plain = adapt(solve, make_mesh(tmp_path / "plain.msh", MIXED, 2), BUMP)[0]
    source = make_mesh(tmp_path / "in.msh", MIXED, 2, options)
    text = source.read_text() + "$Notes\nanything\n$EndNotes\n"
    source.write_bytes(text.replace("\n", "\r\n").encode())
    untidy = adapt(solve, source, BUMP)[0]
    assert untidy.summary["equidistribution"] == pytest.approx(plain.summary["equidistribution"])


def test_a_partitioned_file_keeps_its_groups(solve, tmp_path):
    source = make_mesh(tmp_path / "in.msh", MIXED)
    with session():
        gmsh.open(str(source))
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "parts.msh"))
    run, output = adapt(solve, tmp_path / "parts.msh", BUMP)
    assert_adapted(run, BUMP)
    assert reopen(output)[0] == reopen(source)[0]


def test_refining_and_raising_the_degree_follow_the_wall_on_1_and_3_ranks(solve, tmp_path):
    source = make_mesh(tmp_path / "in.msh", MIXED)
    run, output = adapt(solve, source, BUMP, 3, degree=3, refine=2)
    assert_adapted(run, BUMP, gain=100, gap=1e-5)
    (groups, _, _), (fine_groups, elements, nodes) = reopen(source), reopen(output)
    assert {key: 4 ** key[0] * len(tags) for key, tags in groups.items()} == {
        key: len(tags) for key, tags in fine_groups.items()
    }
    wall = [nodes[node] for tag in fine_groups[1, 7, "far wall"] for node in elements[tag][1]]
    radii = np.linalg.norm(np.array(wall) - [0.2, 0.5, 2], axis=1)
    assert radii == pytest.approx(np.hypot(0.8, 0.5), abs=1e-6)
    assert reopen(adapt(solve, source, BUMP, 1, degree=3, refine=2)[1])[:2] == (
        fine_groups,
        elements,
    )


@pytest.mark.parametrize("version", [None, "2.2"])
def test_a_grid_is_written_with_named_sides_on_3_ranks(solve, version):
    output = {"gmsh": "out.msh", "gmsh_version": version}
    run = solve(square(BUMP, 6, "tri", 4) | {"output": output}, 3)
    assert (run.folder / "out.msh").read_text().split()[1] == (version or "4.1")
    sizes = {name: len(tags) for (_, _, name), tags in reopen(run.folder / "out.msh")[0].items()}
    assert sizes == {"bottom": 6, "right": 6, "top": 6, "left": 6, "domain": 72}


def test_an_interface_between_groups_stays_in_place(solve, tmp_path):
    source = make_mesh(tmp_path / "in.msh", KEYHOLE + 'Physical Surface("cap") = {2};')
    run = adapt(solve, source, BUMP)[0]
    on_it = background(run)[:, 0] == 1
    assert moved(run)[on_it, 0] == pytest.approx(1, abs=1e-14) and on_it.sum() == 9


def test_separate_pieces_of_one_cell_are_written_back_on_3_ranks(solve, tmp_path):
    (tmp_path / "in.msh").write_text(by_hand(FLAT, [(2, "1 2 3"), (2, "4 7 6")]))
    run = adapt(solve, tmp_path / "in.msh", BUMP, 3)[0]
    assert np.array_equal(moved(run), background(run))


FLAT = ["0 0 0", "1 0 0", "0 1 0", "1 1 0", "0.3 0.3 0", "2 2 0", "2 1 0"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("$MeshFormat\n3 0 8\n$EndMeshFormat\n", ["gmsh", "-format"]),
        (by_hand([*FLAT[:2], "0 1 1"], [(2, "1 2 3")]), ["x-y plane"]),
        (by_hand(FLAT, [(1, "1 2")]), ["Physical Surface"]),
        (by_hand(FLAT, [(2, "1 2 3"), (2, "2 4 3"), (2, "2 6 3")]), ["non-manifold"]),
        (by_hand(FLAT, [(2, "1 2 3"), (2, "2 5 3")]), ["elements 1 and 2", "tangled"]),
        (by_hand(FLAT, [(3, "1 2 5 3")]), ["element 1", "tangled"]),
        (
            by_hand(FLAT, [(2, "1 2 3")]).replace("$Nodes\n7", "$Nodes\n9000000000000"),
            ["9000000000000"],
        ),
        (by_hand(FLAT, [(2, "1 2 3")])[:-20], []),
    ],
    ids="version tilted lines non-manifold folded concave boastful cut".split(),
)
def test_bad_meshes_are_refused_on_3_ranks(refused, tmp_path, text, words):
    (tmp_path / "bad.msh").write_text(text)
    refused(on_file(tmp_path / "bad.msh", BUMP), "bad.msh", *words)
