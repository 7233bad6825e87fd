"""Reads results with outside readers."""

import h5py
import numpy as np
import pytest

from check_mesh import judge


def dataset(run, name):
    with h5py.File(run.result) as file:
        return file[name][()]


def moved(run):
    return dataset(run, "VTKHDF/Points")[:, :2]


def background(run):
    return dataset(run, "VTKHDF/PointData/background")[:, :2]


def difference(run, other):
    return np.abs(moved(run) - moved(other)).max()


def boundary_nodes(run, name):
    """The corner nodes of the faces of a named boundary."""
    names = [text.decode() for text in dataset(run, "mahdg/boundary_names")]
    cell, face, label = dataset(run, "mahdg/boundary_faces").T
    corners = dataset(run, "VTKHDF/Types")[cell] - 69 + 3
    first = dataset(run, "VTKHDF/Offsets")[cell]
    ends = dataset(run, "VTKHDF/Connectivity")[[first + face, first + (face + 1) % corners], ...]
    return np.unique(ends[:, label == names.index(name)])


def assert_adapted(run, density, gain=5, gap=1e-3):
    """Valid, on its walls and equidistributed, as VTK sees it."""
    verdict = judge(run.result, density)
    assert verdict["tangled_cells"] == 0
    assert 0 < run.summary["min_jacobian"] <= verdict["min_jacobian"] * (1 + 1e-9)
    assert verdict["boundary_gap"] <= gap
    assert verdict["equidistribution"] <= verdict["equidistribution_before"] / gain
    return verdict


def assert_fills_the_square(run):
    """VTK's judge measures gaps only approximately where the spacing along a wall jumps."""
    on_walls = np.abs(background(run)) == 0.5
    assert moved(run)[on_walls] == pytest.approx(background(run)[on_walls], abs=1e-15)


def slope(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def on_file(path, density, degree=None, **mesh):
    return {"mesh": {"file": str(path)} | mesh, "degree": degree, "adapt": {"density": density}}
