"""Patches, ridges, corners, interfaces, periodic surfaces and layers of solid meshes."""

import json
from dataclasses import dataclass

import gmsh
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from geometries import make_mesh, session, solid
from launch import ROOT, Run

FRONT = "1 + 4*sech(3*(x + 0.4*y + 0.2*z - 0.3))^2"
CUBE = "Box(1) = {0, 0, 0, 1, 1, 1};"
FRAGMENTS = "BooleanFragments{ Volume{1}; Delete; }{ %s; Delete; }"


@dataclass
class Pair:
    """The nodes before and after, by tag, and the input's elements by dimension and group."""

    old: np.ndarray
    new: np.ndarray
    elements: dict
    run: Run

    def nodes(self, *key):
        return np.unique(np.concatenate([block.ravel() for block in self.elements[key]]))

    def slid(self, nodes):
        return np.linalg.norm(self.new - self.old, axis=1)[nodes]

    def where(self, test):
        nodes = np.flatnonzero(np.abs(test(*self.old.T)) < 1e-9)
        assert len(nodes) > 0
        return nodes

    def miss(self, test):
        """How far the nodes that made a function vanish now are from doing so."""
        return np.abs(test(*self.new[self.where(test)].T)).max()

    def assert_follows(self, distance, *key):
        """The faces are at most twice as far from the true surface as they were, or 0.08%."""
        faces, steps = np.concatenate(self.elements[key]), np.ndindex(7, 7)
        at = np.array([(i, j, 6 - i - j) for i, j in steps if i + j <= 6]) / 6
        basis = at if faces.shape[1] == 3 else np.c_[at * (2 * at - 1), 4 * at * np.roll(at, -1, 1)]
        old, new = (abs(distance(*(basis @ x[faces]).T)).max() for x in (self.old, self.new))
        assert new <= max(2 * old, 8e-4 * np.linalg.norm(np.ptp(self.old[faces], axis=(0, 1))))

    def fall(self):
        return self.run.summary["equidistribution_before"] / self.run.summary["equidistribution"]


def read(path):
    with session():
        gmsh.open(str(path))
        mesh, elements = gmsh.model.mesh, {}
        tags, coordinates, _ = mesh.getNodes()
        points = np.full((int(tags.max()) + 1, 3), np.nan)
        points[tags] = coordinates.reshape(-1, 3)
        for dim, entity in gmsh.model.getEntities():
            groups = gmsh.model.getPhysicalGroupsForEntity(dim, entity)
            keys = [(dim,), *((dim, gmsh.model.getPhysicalName(dim, tag)) for tag in groups)]
            for _, ids, nodes in zip(*mesh.getElements(dim, entity), strict=True):
                for key in keys:
                    elements.setdefault(key, []).append(nodes.reshape(len(ids), -1).astype(int))
        least = mesh.getElementQualities(np.concatenate(mesh.getElements(3)[1]), "minDetJac").min()
    return points, elements, least


@pytest.fixture
def adapt(solve, tmp_path):
    """Adapts a mesh file, or the text of a .geo file, and checks that Gmsh finds it valid."""

    def run(source, density=FRONT, ranks=1, order=1, mesh=None, **keys):
        if isinstance(source, str):
            source = make_mesh(tmp_path / "in.msh", source, order)
        config = {"mesh": {"file": str(source)} | (mesh or {}), "output": {"gmsh": "out.msh"}}
        done = solve(config | {"adapt": {"density": density} | keys}, ranks)
        (old, elements, _), (new, _, least) = read(source), read(done.folder / "out.msh")
        assert least > 0
        return Pair(old, new, elements, done)

    return run


def rewritten(source, path, change):
    with session():
        gmsh.open(str(source))
        change()
        gmsh.write(str(path))
    return path


def radius(x, y, z):
    return np.sqrt(x * x + y * y + z * z)


@pytest.mark.parametrize(("order", "size", "ranks"), [(1, 0.25, 3), (2, 0.5, 1)])
def test_nodes_slide_on_a_ball(adapt, order, size, ranks):
    pair = adapt(solid("Sphere(1) = {0, 0, 0, 1};", size), order=order, ranks=ranks)
    assert pair.fall() > 3
    assert pair.slid(pair.nodes(2)).mean() > 0.05
    pair.assert_follows(lambda *x: radius(*x) - 1, 2)
    if order == 1:
        assert pair.miss(lambda *x: radius(*x) - 1) < 2e-4


def test_planes_stay_planes_beside_a_fillet_without_names(adapt):
    edge = "Curve In BoundingBox{-0.1, 0.9, 0.9, 1.1, 1.1, 1.1}"
    pair = adapt(solid(f"{CUBE} edge() = {edge}; Fillet{{1}}{{edge()}}{{0.5}}", 0.13), ranks=3)
    assert pair.fall() > 3
    for side in (lambda x, y, z: x, lambda x, y, z: x - 1, lambda x, y, z: y, lambda x, y, z: z):
        assert pair.miss(side) < 1e-14
    top = pair.where(lambda x, y, z: z - 1)
    assert pair.new[top[pair.new[top, 1] < 0.37], 2] == pytest.approx(1, abs=1e-14)
    x, y, z = pair.new[pair.nodes(2)].T
    on_fillet = (y > 0.5) & (z > 0.5) & (abs(x - 0.5) < 0.4999)
    assert np.hypot(y - 0.5, z - 0.5)[on_fillet] == pytest.approx(0.5, abs=2e-3)
    assert pair.slid(pair.where(lambda x, y, z: np.hypot(y, z))).max() > 0.02
    assert pair.slid(pair.where(radius)).max() == 0


def test_a_shallow_ridge_and_the_tip_of_a_cone_stay(adapt):
    ramp = adapt(
        solid(
            "Wedge(1) = {0, 0, 0, 1, 1, 1, 0.9}; Box(2) = {0, -1, 0, 1, 1, 1};"
            "BooleanUnion{ Volume{1}; Delete; }{ Volume{2}; Delete; }",
            0.2,
        )
    )
    assert ramp.miss(lambda x, y, z: np.hypot(x - 1, y)) < 1e-14
    assert ramp.miss(lambda x, y, z: x - 1 + 0.1 * np.maximum(y, 0)) < 1e-14
    cone = adapt(solid("Cone(1) = {0, 0, 0, 0, 0, 0.6, 1, 0};", 0.16))
    assert cone.slid(cone.where(lambda x, y, z: z - 0.6)).max() == 0
    cone.assert_follows(lambda x, y, z: np.minimum(z, 0.857 * (0.6 * (1 - np.hypot(x, y)) - z)), 2)


def test_a_ridge_may_end_inside_a_patch(solve):
    """The crest of the top fades away towards the front."""
    z = "w*(1 - 0.9*abs(s - 0.5)*max(0, 1 - 1.5*t)^2)"
    mesh = {"mapped": {"x": "s", "y": "t", "z": z, "cells": [10, 10, 4]}}
    output = {"gmsh": "out.msh"}
    old, new = (
        read(solve({"mesh": mesh, "degree": 1, "adapt": {"density": rho}, "output": output}).folder
             / "out.msh")[0] for rho in (1, FRONT)
    )  # fmt: skip
    on_crest = (old[:, 0] == 0.5) & (old[:, 2] == 1)
    assert new[on_crest & (old[:, 1] < 0.35)][:, [0, 2]] == pytest.approx(np.tile([0.5, 1], (4, 1)))
    assert abs(new[on_crest & (old[:, 1] > 0.75), 0] - 0.5).min() > 0.01


PIPE = solid("Cylinder(1) = {0, 0, 0, 1, 0, 0, 0.5};", 0.17) + (
    'Physical Surface("wall") = {1}; Physical Surface("outlet") = {2};'
    'Physical Surface("inlet") = {3}; Physical Volume("fluid") = {1};'
)


def test_fixed_and_exact_surfaces(adapt):
    pair = adapt(PIPE, ranks=3, boundaries={"inlet": "fixed", "wall": {"surface": "y^2+z^2-0.25"}})
    assert pair.slid(pair.nodes(2, "inlet")).max() == 0
    assert pair.miss(lambda x, y, z: np.hypot(y, z) - 0.5) < 1e-12
    assert pair.miss(lambda x, y, z: x - 1) == 0
    rim = np.intersect1d(pair.nodes(2, "wall"), pair.nodes(2, "outlet"))
    assert pair.slid(rim).max() > 1e-3


def test_new_nodes_lie_on_the_smooth_surface_and_its_ridges(solve, tmp_path):
    source = make_mesh(tmp_path / "in.msh", PIPE.replace("0.17", "0.25"))
    config = {"mesh": {"file": str(source), "refine": 1}, "adapt": {"density": "1 + x + y"}}
    points, elements, least = read(
        solve(config | {"output": {"gmsh": "o.msh"}}, 3).folder / "o.msh"
    )
    assert least > 0
    wall, outlet = (points[np.concatenate(elements[2, name])] for name in ("wall", "outlet"))
    assert np.hypot(wall[..., 1], wall[..., 2]) == pytest.approx(0.5, abs=1e-3)
    assert (outlet[..., 0] == 1).all()


INCLUSION = solid(f"{CUBE} Sphere(2) = {{0.5, 0.5, 0.5, 0.3}};" + FRAGMENTS % "Volume{2}", 0.14) + (
    'Physical Volume("ball") = {2}; Physical Volume("matrix") = {3};'
)


def test_an_interface_keeps_its_shape_and_its_volume(adapt):
    pair = adapt(INCLUSION, ranks=3)
    interface = np.intersect1d(pair.nodes(3, "ball"), pair.nodes(3, "matrix"))
    assert radius(*(pair.new[interface] - 0.5).T) == pytest.approx(0.3, abs=5e-4)
    assert pair.slid(interface).mean() > 2e-3
    (cells,) = pair.elements[3, "ball"]
    old, new = (
        np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]).sum() for x in (pair.old, pair.new)
    )
    assert new == pytest.approx(old, rel=1e-3)
    assert adapt(INCLUSION, interfaces="fixed").slid(interface).max() == 0


PLATE = solid(
    f"{CUBE} Rectangle(20) = {{0.2, 0.2, 0.4, 0.6, 0.6}};"
    "Point(101) = {0.1, 0.5, 0.75}; Point(102) = {0.9, 0.5, 0.75}; Line(101) = {101, 102};"
    "Surface{20} In Volume{1}; Curve{101} In Volume{1};",
    0.15,
) + (
    'Physical Surface("plate", 7) = {20}; Physical Curve("wire") = {101}; Physical Volume(1) = {1};'
)


def test_embedded_surfaces_and_curves(adapt):
    pair = adapt(PLATE, ranks=3)
    plate, wire = pair.nodes(2, "plate"), pair.nodes(1, "wire")
    assert pair.new[plate, 2] == pytest.approx(0.4, abs=1e-15)
    assert pair.new[wire, 1:] == pytest.approx(pair.old[wire, 1:], abs=1e-15)
    for nodes in (plate, wire):
        assert pair.slid(nodes).max() > 0.02
        assert np.ptp(pair.new[nodes], axis=0) == pytest.approx(np.ptp(pair.old[nodes], axis=0))
    pair = adapt(PLATE, boundaries={"wire": "fixed", "plate": "free"})
    assert pair.slid(wire).max() == 0
    assert np.ptp(pair.new[plate, 2]) > 1e-3


def test_the_two_faces_of_a_baffle_slide_together(adapt, tmp_path):
    def crack():
        gmsh.plugin.setNumber("Crack", "Dimension", 2)
        gmsh.plugin.setNumber("Crack", "PhysicalGroup", 7)
        gmsh.plugin.run("Crack")

    whole = make_mesh(tmp_path / "whole.msh", PLATE)
    pair = adapt(rewritten(whole, tmp_path / "cracked.msh", crack), ranks=3)
    nodes = pair.nodes(3)
    first, second = nodes[KDTree(pair.old[nodes]).query_pairs(1e-12, output_type="ndarray").T]
    assert len(first) > 5
    assert (pair.new[first] == pair.new[second]).all()
    assert pair.slid(first).max() > 0.02
    assert pair.new[first, 2] == pytest.approx(0.4, abs=1e-15)


def test_separate_pieces_keep_their_own_cells(adapt):
    pair = adapt(solid(CUBE + "Box(2) = {1.5, 0, 0, 1, 1, 1};", 0.25), "exp(x)", ranks=3)
    near = pair.old[:, 0] < 1.2
    assert pair.miss(lambda x, y, z: (x - 1) * (x - 1.5)) == 0
    assert min((pair.new - pair.old)[side, 0].max() for side in (near, pair.old[:, 0] > 1.2)) > 0.04


def assert_matched(pair, side, motion):
    """The nodes of a side and their partners are still each other's images, and have moved."""
    nodes = pair.nodes(3)
    misses, partners = KDTree(pair.old[nodes]).query(motion(pair.old[side]))
    assert misses.max() < 1e-7
    assert motion(pair.new[side]) == pytest.approx(pair.new[nodes[partners]], abs=1e-7)
    assert pair.slid(side).max() > 0.01


@pytest.mark.parametrize(("order", "size", "ranks"), [(1, 0.17, 3), (2, 0.3, 1)])
def test_a_sector_that_is_periodic_about_and_along_its_axis(adapt, order, size, ranks):
    sector = solid("Cylinder(1) = {0, 0, 0, 0, 0, 1, 1, Pi/3};", size) + (
        "Periodic Surface{2} = {3} Translate{0, 0, 1};"
        "Periodic Surface{5} = {4} Rotate{{0, 0, 1}, {0, 0, 0}, Pi/3};"
    )
    density = "2 + sin(2*pi*z) + (x^2 + y^2)*cos(6*atan2(y, x) + 1)/2"
    pair = adapt(sector, density, ranks, order)
    assert pair.fall() > 2
    assert_matched(pair, pair.where(lambda x, y, z: z), lambda x: x + [0, 0, 1])
    assert_matched(pair, pair.where(lambda x, y, z: y), Rotation.from_euler("z", np.pi / 3).apply)
    assert pair.miss(lambda x, y, z: np.hypot(x, y)) < 1e-9
    assert pair.miss(lambda x, y, z: np.hypot(x, y) - 1) < 5e-4


@pytest.mark.parametrize("angle", [1, np.pi])
def test_rotated_sides_are_found_from_their_names(adapt, solve, angle):
    x, y = (f"(1 + s)*{along}({angle}*t)" for along in ("cos", "sin"))
    grid = {"mesh": {"mapped": {"x": x, "y": y, "z": "w", "cells": [4, 10, 4]}}, "degree": 1}
    source = solve(grid | {"adapt": {"density": 1}, "output": {"gmsh": "o.msh"}}).folder / "o.msh"
    density = f"3 + z + x^2 + y^2 + sin({2 * np.pi / angle}*atan2(y, x))"
    pair = adapt(source, density, 3, mesh={"periodic": [["bottom", "top"]]})
    assert_matched(pair, pair.nodes(2, "bottom"), Rotation.from_euler("z", angle).apply)


def test_a_shell_sector_keeps_its_spheres(solve):
    x, y = (f"(1 + s)*cos(t - 0.5)*{along}(w)" for along in ("cos", "sin"))
    mesh = {"mapped": {"x": x, "y": y, "z": "(1 + s)*sin(t - 0.5)", "cells": [3, 5, 5]}}
    config = {"mesh": mesh, "degree": 2, "adapt": {"density": "1 + 3*sech(2*(y + z - 0.7))^2"}}
    points, elements, least = read(
        solve(config | {"output": {"gmsh": "o.msh"}}, 3).folder / "o.msh"
    )
    assert least > 0
    diagonal = np.linalg.norm(np.ptp(points[1:], axis=0))
    for name, exact in (("left", 1), ("right", 2)):
        nodes = points[np.concatenate(elements[2, name])]
        assert np.linalg.norm(nodes, axis=-1) == pytest.approx(exact, abs=1e-7)
        quarter = np.array([3, -1, 6]) / 8 @ nodes[:, [0, 1, 4]]
        assert np.linalg.norm(quarter, axis=-1) == pytest.approx(exact, abs=1e-4 * diagonal)


def test_prism_layers_keep_their_first_height_and_stay_square(adapt):
    geometry = (ROOT / "configs/gmsh/capsule.geo").read_text()
    coarse = geometry.replace("near = 0.13; far = 0.25;", "near = 0.35; far = 1;")
    density = json.loads((ROOT / "configs/gmsh/capsule.json").read_text())["adapt"]["density"]
    pair = adapt(coarse, density.replace("sech(3*", "sech(1.2*"), ranks=3)
    assert pair.fall() > 1.3
    prisms = np.concatenate([block for block in pair.elements[3,] if block.shape[1] == 6])
    first = prisms[np.isin(prisms[:, 0], pair.nodes(2, "wall"))]
    old, new = (x[first[:, 3]] - x[first[:, 0]] for x in (pair.old, pair.new))
    assert np.linalg.norm(new, axis=1) == pytest.approx(np.linalg.norm(old, axis=1), rel=0.2)
    normal = np.cross(*(pair.new[first[:, k]] - pair.new[first[:, 0]] for k in (1, 2)))
    upright = (normal * new).sum(1) / np.linalg.norm(normal, axis=1) / np.linalg.norm(new, axis=1)
    assert upright.min() > np.cos(np.radians(25))
    assert pair.slid(first[:, 0]).max() > 0.03


@pytest.mark.parametrize(("across", "ranks"), [(3, 3), (1, 1)])
def test_thin_hexahedra_slide_round_a_cylinder_between_planes(adapt, solve, across, ranks):
    x, y = (f"(0.5 + 1.5*(exp(10*s) - 1)/exp(10))*{along}(pi*t)" for along in ("cos", "sin"))
    grid = {"mesh": {"mapped": {"x": x, "y": y, "z": "w", "cells": [20, 12, across]}}, "degree": 1}
    source = solve(grid | {"adapt": {"density": 1}, "output": {"gmsh": "o.msh"}}).folder / "o.msh"
    pair = adapt(source, ranks=ranks)
    assert pair.fall() > 1.3
    assert pair.run.summary["shape_iterations"] < 25
    wall = pair.nodes(2, "left")
    above = KDTree(pair.old[1:]).query(pair.old[wall], [2])[1][:, 0] + 1
    height = np.linalg.norm(pair.old[above] - pair.old[wall], axis=1)[:, None]
    upright = (pair.new[above] - pair.new[wall]) / height
    assert upright == pytest.approx(pair.new[wall] * [2, 2, 0], abs=0.25)
    assert pair.slid(wall).max() > 0.05


@pytest.mark.parametrize(("order", "size", "quads"), [(1, 0.12, 0), (2, 0.3, 1)])
def test_a_mesh_one_cell_thick_stays_a_straight_extrusion(adapt, order, size, quads):
    plate = (
        "Rectangle(1) = {-1, -1, 0, 2, 2}; Disk(2) = {0, 0, 0, 0.4};"
        "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
        f"Mesh.RecombineAll = {quads};"
        f"Extrude {{0, 0, 0.01}} {{ Surface{{1}}; Layers{{1}}; Recombine; }}"
    )
    pair = adapt(solid(plate, size), "1 + 4*sech(3*(x + 20*z - 0.3))^2", 3, order)
    assert pair.fall() > 3
    assert pair.new[1:, 2] == pytest.approx(pair.old[1:, 2], abs=1e-15)
    below, above = KDTree(pair.old[1:, :2]).query_pairs(1e-7, output_type="ndarray").T + 1
    shift = pair.new - pair.old
    assert shift[above] == pytest.approx(shift[below], abs=1e-14)


@pytest.mark.parametrize("order", [1, 2])
def test_a_uniform_density_returns_the_nodes(adapt, order):
    balls = "Sphere(1) = {0, 0, 0, 1}; Sphere(2) = {0.1, 0, 0, 0.5};" + FRAGMENTS % "Volume{2}"
    groups = "Physical Volume(1) = {2}; Physical Volume(2) = {3}; Mesh.HighOrderOptimize = 2;"
    pair = adapt(solid(balls, 0.35) + groups, 1, 3, order)
    assert pair.slid(pair.nodes(3)).max() < 1e-13


def test_units_position_and_rotation_do_not_change_the_mesh(adapt, tmp_path):
    source = make_mesh(tmp_path / "pipe.msh", PIPE)
    matrix, shift = 250 * Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix(), [3e3, -1e3, 40]
    affine = np.c_[matrix, shift].ravel()
    moved = rewritten(source, tmp_path / "far.msh", lambda: gmsh.model.mesh.affineTransform(affine))
    along = np.linalg.inv(matrix).T @ [1, 0.4, 0.2]
    place = " + ".join(f"({a})*({x} - ({b}))" for a, x, b in zip(along, "xyz", shift, strict=True))
    here, there = adapt(source), adapt(moved, f"1 + 4*sech(3*({place} - 0.3))^2", ranks=3)
    assert here.new[1:] @ matrix.T + shift == pytest.approx(there.new[1:], abs=250e-6)


def test_bad_solids_are_refused_with_the_cause_and_the_place(refused, tmp_path):
    source = make_mesh(tmp_path / "pipe.msh", PIPE)

    def config(path=source, mesh=None, **keys):
        return {"mesh": {"file": str(path)} | (mesh or {}), "adapt": {"density": 1} | keys}

    wrong = {"wall": {"surface": "y^2 + z^2 - 0.3"}}
    refused(config(boundaries=wrong), 'surface of "wall" is -0.05 at (', ranks=1)
    refused(config(boundaries={"inlet": "free"}), '"inlet" free', ranks=1)
    refused(config(mesh={"periodic": [["inlet", "wall"]]}), "Periodic Surface")

    collapsed = []

    def collapse():
        first, second = gmsh.model.mesh.getElementsByType(2, 1)[1][:2]
        gmsh.model.mesh.setNode(first, gmsh.model.mesh.getNode(second)[0], [])
        tags, nodes = gmsh.model.mesh.getElementsByType(4)
        collapsed.extend(tags[(nodes.reshape(-1, 4) == first).any(1)])

    done = refused(config(rewritten(source, tmp_path / "flat.msh", collapse)), "element")
    assert any(f" {tag} " in done.errors for tag in collapsed)
