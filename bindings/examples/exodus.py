#!/usr/bin/env python3
"""Adapt the mesh of an Exodus II file. The new file is a copy in which only the coordinates differ.

    exodus.py OLD.exo NEW.exo '1 + 10*sech(20*(x - 0.5))^2'

Element blocks keep their interfaces, and side sets their extents. Needs netCDF4.
"""

import shutil
import sys
from collections import defaultdict
from typing import Any

import netCDF4
import numpy as np

import mahdg

# By the start of Exodus's name: meshio's name, the numbers of nodes for which the two list them in
# the same order, and the corners of each side.
SHAPES = {
    "TRI": ("triangle", [3, 6], ["01", "12", "20"]),
    "QUA": ("quad", [4, 8, 9], ["01", "12", "23", "30"]),
    "TET": ("tetra", [4, 10], ["013", "123", "032", "021"]),
    "HEX": ("hexahedron", [8], ["0154", "1265", "2376", "0473", "0321", "4567"]),
    "WED": ("wedge", [6], ["0143", "1254", "0352", "021", "345"]),
    "PYR": ("pyramid", [5], ["014", "124", "234", "304", "0321"]),
}
FACES = {2: "line", 3: "triangle", 4: "quad"}


def read_topology(arrays: dict[str, Any]) -> dict[str, Any]:
    """The arguments of mahdg.adapt that describe the cells."""
    cells, groups, elements = defaultdict(list), defaultdict(list), []
    for block in range(1, len(arrays["eb_prop1"]) + 1):
        if (connect := arrays.get(f"connect{block}")) is None:
            continue
        name, widths, sides = SHAPES.get(connect.elem_type[:3].upper(), ("", [], []))
        if (width := connect.shape[1]) not in widths:
            sys.exit(f"this example does not know {connect.elem_type} with {width} nodes")
        name += "" if width == widths[0] else str(width)
        for nodes in connect[:] - 1:
            cells[name].append(nodes)
            groups[name].append(block)
            elements.append((nodes, sides))

    boundaries: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    for key in (key for key in arrays if key.startswith("elem_ss")):
        for element, side in zip(arrays[key][:], arrays[key.replace("elem", "side")][:]):
            nodes, sides = elements[element - 1]
            corners = [nodes[int(corner)] for corner in sides[side - 1]]
            boundaries[key][FACES[len(corners)]].append(corners)
    return {"cells": cells, "groups": groups, "boundaries": boundaries}


def main(old: str, new: str, density: str) -> None:
    with netCDF4.Dataset(old) as file:
        file.set_auto_mask(False)
        arrays, dimension = file.variables, len(file.dimensions["num_dim"])
        # Older files keep all the coordinates in one array.
        names = ["coord"] if "coord" in arrays else [f"coord{x}" for x in "xyz"[:dimension]]
        points = np.vstack([arrays[name][:] for name in names]).T
        result = mahdg.adapt(points, density=density, **read_topology(arrays))

    shutil.copyfile(old, new)
    with netCDF4.Dataset(new, "r+") as file:
        for name, values in zip(names, np.split(result.points.T, len(names))):
            file[name][:] = values.reshape(file[name].shape)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
