"""Reads and writes Gmsh and SU2 files for the tests."""

import re

import gmsh
import numpy as np

from geometries import session
from support import on_file

FORMATS = [{"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1) for b in (0, 1)]


def reopen(path):
    """What a solver would see of a file."""
    with session():
        gmsh.open(str(path))
        mesh, groups = gmsh.model.mesh, {}
        for dimension, tag in gmsh.model.getPhysicalGroups():
            entities = gmsh.model.getEntitiesForPhysicalGroup(dimension, tag)
            members = [
                t for e in entities for tags in mesh.getElements(dimension, e)[1] for t in tags
            ]
            groups[dimension, tag, gmsh.model.getPhysicalName(dimension, tag)] = sorted(members)
        kinds, tags, nodes = mesh.getElements()
        elements = {
            tag: (kind, tuple(row))
            for kind, some, flat in zip(kinds, tags, nodes)
            for tag, row in zip(some, flat.reshape(len(some), -1))
        }
        cells = np.concatenate(mesh.getElements(gmsh.model.getDimension())[1])
        assert mesh.getElementQualities(cells, "minDetJac").min() > 0
        node_tags, coordinates, _ = mesh.getNodes()
        return groups, elements, dict(zip(node_tags, coordinates.reshape(-1, 3)))


def adapt(solve, path, density, ranks=2, **keys):
    run = solve(on_file(path, density, **keys) | {"output": {"gmsh": "out.msh"}}, ranks)
    return run, run.folder / "out.msh"


def by_hand(nodes, elements):
    points = "".join(f"{k} {node}\n" for k, node in enumerate(nodes, 1))
    cells = "".join(f"{k} {kind} 0 {row}\n" for k, (kind, row) in enumerate(elements, 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(nodes)}\n{points}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{cells}$EndElements\n"
    )


def to_su2(config, **output):
    return config | {"output": {"su2": "out.su2"} | output}


def sections(text):
    """Each line of a keyword with the rows below it, by the keyword."""
    parts = re.split(r"(?m)^(?=NDIME|NELEM|NPOIN|NMARK)", text)[1:]
    return {part[:5]: part for part in parts}


def without_coordinates(text):
    rows = sections(text)["NPOIN"]
    third = r"([ \t]+)[^\s%]+" if "3" in sections(text)["NDIME"].splitlines()[0] else "()"
    pattern = r"(?m)^([ \t]*)[-\d]\S*([ \t]+)[^\s%]+" + third
    return text.replace(rows, re.sub(pattern, r"\1\2\3", rows))
