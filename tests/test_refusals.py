"""Bad input ends every rank with its cause; untidy but clear input is taken as it comes."""

import json
import os
import re

import jsonschema
import pytest

from cases import annulus, dirichlet, square
from launch import ROOT, write_config
from support import difference

BUMP = "1 + 3*exp(-20*(x^2 + y^2))"
GOOD = square(BUMP, 6)


def adapt(**keys):
    return GOOD | {"adapt": {"density": BUMP} | keys}


def grid(cells, **keys):
    return GOOD | {"mesh": {"rectangle": {"cells": cells}} | keys}


BAD = {
    "unknown key": (GOOD | {"degre": 2}, ["degre", '"degree"']),
    "degree": (GOOD | {"degree": 9}, ["degree", "9", "6"]),
    "option": (GOOD | {"solver": {"method": "newtn"}}, ['"newton"']),
    "function": (adapt(density="1 + sinn(x)"), ["column 5", '"sin"']),
    "nesting": (adapt(density="(" * 5000 + "1" + ")" * 5000), ["200"]),
    "negative density": (adapt(density="x - 0.2"), ["adapt.density is -", "at (", "positive"]),
    "density on one rank": (adapt(density="log(0.99 - x - y)^2"), ["adapt.density is NaN at ("]),
    "negative f": (
        dirichlet("", 4, "tri", 1) | {"dirichlet": {"f": "x - 0.4", "g": 0}},
        ["f is -"],
    ),
    "infinite g": (dirichlet("", 4, "tri", 1) | {"dirichlet": {"f": 1, "g": "1/x"}}, ["g is inf"]),
    "undefined exact": (
        dirichlet("", 4, "tri", 1) | {"dirichlet": {"f": 1, "g": 0, "exact": "sqrt(x - 0.5)"}},
        ["exact is NaN"],
    ),
    "boundary name": (adapt(boundaries={"botom": "fixed"}), ["botom", '"bottom"']),
    "stray curve": (adapt(boundaries={"top": {"curve": "y"}}), ['"top"', "zero"]),
    "curve a little off": (adapt(boundaries={"top": {"curve": "y - 0.52"}}), ['"top"', "-0.02"]),
    "overlapping map": (GOOD | {"mesh": annulus(1.05)}, ["twice"]),
    "cells lost in round-off": (
        GOOD | {"mesh": {"rectangle": {"min": [1e14, 0], "max": [1e14 + 1, 1], "cells": [6, 6]}}},
        ["nearer to the origin"],
    ),
    "output on start": (
        adapt(start_from="old.vtkhdf") | {"output": {"picture": "old.vtkhdf"}},
        ["output.picture", "adapt.start_from"],
    ),
    "unlike sides": (grid([4, 6], periodic=[["left", "top"]]), ["periodic", '"top"']),
    "folded map": (
        GOOD | {"mesh": {"mapped": {"x": "(s - 0.3)^2", "y": "t", "cells": [6, 6]}}},
        ["folds"],
    ),
    "too many cells": (grid([10**9, 10**9]), ["cells"]),
    "past the index range": (grid([10**5, 10**5]), ["10000000000 cells"]),
    "missing mesh": (GOOD | {"mesh": {"file": "none.msh"}}, ["none.msh"]),
    "missing start": (adapt(start_from="none.vtkhdf"), ["none.vtkhdf"]),
    "missing folder": (GOOD | {"output": {"picture": "no/p.png"}}, ["output.picture", "no/p.png"]),
    "output on config": (GOOD | {"output": {"hdf5": "./case.json"}}, ["output.hdf5", "the config"]),
    "output on output": (
        GOOD | {"output": {"gmsh": "case.vtkhdf"}},
        ["output.gmsh", "output.hdf5"],
    ),
    "output on mesh": (
        GOOD | {"mesh": {"file": "m.msh"}, "output": {"gmsh": "m.msh"}},
        ["mesh.file"],
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_refused_on_3_ranks_and_by_check(refused, case):
    config, words = BAD[case]
    refused(config, *words)
    refused(config, *words, ranks=0, flags=["--check"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"degree": 2,\n"degree": 3}', ["degree", "line 2"]),
        ('{\n"mesh": [}', ["line 2"]),
        ("", []),
    ],
)
def test_bad_json_is_refused_on_3_ranks(refused, tmp_path, text, words):
    (tmp_path / "case.json").write_text(text)
    refused(None, "case.json", *words, folder=tmp_path)


def test_an_output_that_links_to_an_input_is_refused(refused, tmp_path):
    write_config(tmp_path, GOOD | {"output": {"picture": "link.png"}})
    (tmp_path / "link.png").symlink_to("case.json")
    refused(None, "the config", folder=tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_config_as_people_save_it_gives_the_same_mesh_on_2_ranks(solve, tmp_path, encoding):
    folder = tmp_path / "Strömung um die Ecke"
    folder.mkdir()
    text = json.dumps(GOOD, indent=1).replace('"degree": 3', '// cubic\n"degree": 3.0')
    text = text.replace('"quad"', '"Quad",').replace("\n", "\r\n")
    (folder / "case.json").write_bytes(text.encode(encoding))
    assert difference(solve(None, 2, folder=folder), solve(GOOD, 2)) == 0


def test_check_writes_nothing_and_estimates_the_memory(solve):
    checked = solve(square(BUMP, 100), 0, flags=["--check"])
    assert os.listdir(checked.folder) == ["case.json"]
    assert re.search(r"memory estimate +\d+ MB", checked.output)


def test_the_shipped_configs_follow_the_schema():
    schema = json.loads((ROOT / "configs/schema.json").read_text())
    for path in set((ROOT / "configs").rglob("*.json")) - {ROOT / "configs/schema.json"}:
        jsonschema.validate(json.loads(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(GOOD | {"degree": 7}, schema)
