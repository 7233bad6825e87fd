"""The monitor that needs no settings."""

import meshio
import numpy as np
import pytest

from cases import square
from support import background, dataset, difference, moved, on_file
from test_fields import interpolation_error, sample

LAYER = "tanh(40*(y - 0.2*sin(4*x)))"
WAKE = "1 - 0.5*exp(-(y/(0.03 + 0.03*x))^2) + 0.3*sin(3*x)*cos(2*y)"


def auto(file, cells=30, degree=1, **more):
    return square({"file": file, "monitor": "auto"} | more, cells, degree=degree)


def share_near(run, axis, place):
    """Of the nodes, in a strip that a uniform mesh gives a tenth."""
    return (np.abs(moved(run)[:, axis] - place) < 0.05).mean()


@pytest.mark.parametrize(
    ("formula", "degree", "fall"), [(LAYER, 1, 7), (WAKE, 1, 5), (LAYER, 2, 7)]
)
def test_the_interpolation_error_falls_on_2_ranks(solve, tmp_path, formula, degree, fall):
    file = sample(tmp_path / "flow.vtu", 30 * degree, f=formula)
    before, after = solve(square(1, 30, degree=degree)), solve(auto(file, degree=degree), 2)
    assert interpolation_error(after, formula) < interpolation_error(before, formula) / fall


def test_a_wall_layer_does_not_hide_a_shock_on_3_ranks(solve, tmp_path):
    x, y = np.meshgrid(np.linspace(0, 1, 41), np.expm1(np.linspace(0, 8, 41)) / np.expm1(8))
    points = np.c_[x.ravel(), y.ravel(), 0 * x.ravel()]
    quads = np.arange(41 * 41).reshape(41, 41)[:-1, :-1].reshape(-1, 1) + [0, 1, 42, 41]
    mach = (1.05 - 0.3 * np.tanh((x - 0.5) / 0.03)) * np.tanh(y / 0.001)
    mesh = meshio.Mesh(points, [("quad", quads)])
    mesh.write(tmp_path / "mesh.msh", "gmsh22")
    mesh.point_data = {"Mach": mach.ravel(), "Wall_Distance": y.ravel()}
    mesh.write(tmp_path / "flow.vtu")
    density = {"file": str(tmp_path / "flow.vtu"), "monitor": "auto"}
    run = solve(on_file(tmp_path / "mesh.msh", density), 3)
    corners = moved(run)[dataset(run, "VTKHDF/Connectivity").reshape(-1, 4), 0]
    on_shock = np.abs(corners.mean(1) - 0.5) < 0.03
    assert np.median(np.ptp(corners[on_shock], axis=1)) < 1 / 40 / 2


@pytest.mark.parametrize("on_cells", [False, True])
def test_constants_slopes_and_noise_move_nothing(solve, tmp_path, on_cells):
    path = sample(tmp_path / "flow.vtu", 37, on_cells=on_cells, slope="x - 3*y")
    mesh, count = meshio.read(path), (38 - on_cells) ** 2
    noise = np.random.default_rng(1).standard_normal(count)
    fields = {
        "zero": 0 * noise,
        "constant": 0 * noise + 0.1,
        "double": 1e5 * (1 + 2e-16 * noise),
        "single": np.float32(1e5 * (1 + 3e-8 * noise)),
        "around zero": 1e-17 * noise,
    }
    if on_cells:
        mesh.cell_data = {name: [values] for name, values in fields.items()}
    else:
        mesh.point_data = fields = fields | mesh.point_data
    mesh.write(path)
    run = solve(auto(path, field=list(fields)), 2)
    assert moved(run) == pytest.approx(background(run), abs=1e-12)
    assert "nothing to refine" in run.errors


def test_several_fields_count_alike_whatever_their_units_or_the_ranks(solve, tmp_path):
    fronts = {"p": "1e5 + 1e3*tanh(60*(x - 0.2))", "rho": "1e-20*tanh(60*(y + 0.2))"}
    file = sample(tmp_path / "flow.vtu", 45, **fronts, rank="tanh(60*(x + 0.3))")
    run = solve(auto(file), 3)
    assert '"p", "rho" of' in run.output
    assert share_near(run, 0, 0.2) == pytest.approx(share_near(run, 1, -0.2), abs=0.01)
    assert share_near(run, 0, 0.2) > 0.25 and share_near(run, 0, -0.3) < 0.1
    assert difference(run, solve(auto(file, field=["rho", "p"]))) < 1e-3


def test_several_files_or_steps_cover_a_fronts_path_on_2_ranks(solve, tmp_path):
    places = [-0.3, 0, 0.3]
    files = [
        sample(tmp_path / f"{k}.vtu", 40 + 7 * k, u=f"tanh(60*(x - {place}))")
        for k, place in enumerate(places)
    ]
    config = auto(files)
    config["adapt"]["transfer"] = ["u"]
    run = solve(config, 2)
    assert min(share_near(run, 0, place) for place in places) > 0.15
    last = np.tanh(60 * (moved(run)[:, 0] - 0.3))
    assert dataset(run, "VTKHDF/PointData/u") == pytest.approx(last, abs=0.15)

    steps = "".join(f'<DataSet timestep="{k}" file="{k}.vtu"/>' for k in range(3))
    series = tmp_path / "flow.pvd"
    series.write_text(f'<VTKFile type="Collection"><Collection>{steps}</Collection></VTKFile>')
    assert difference(solve(auto(str(series), step="all"), 2), run) < 1e-12


def test_a_file_without_flow_variables_needs_a_field(refused, tmp_path):
    refused(auto(sample(tmp_path / "flow.vtu", 4, a="x", b="y")), '"field"', '"a", "b"', ranks=2)
