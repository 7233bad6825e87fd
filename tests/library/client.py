"""A solver's use of the Python package; see test_library_languages.py."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import mahdg


def front(points: Any) -> Any:
    return 1 + 3 * np.exp(-20 * (points[:, 0] - 0.4 * points[:, 1] - 0.2) ** 2)


def failure(call: Callable[[], object]) -> str:
    try:
        call()
    except mahdg.Error as error:
        return str(error)
    raise AssertionError("no error")


def run(path: Path, comm: MPI.Comm) -> None:
    settings, formula, rest = path.read_text().split("\n", 2)
    cell_type, face_type, *words = rest.split()
    dimension, cell_width, face_width, count, cell_count, _ = map(int, words[:6])
    points = np.array(words[6 : 6 + count * dimension], float).reshape(count, dimension)
    integers = np.array(words[6 + count * dimension :], int)
    ids, cells, groups, faces = np.split(
        integers, np.cumsum([count, cell_count * cell_width, cell_count])
    )
    wall = {"wall": {face_type: faces.reshape(-1, face_width)}}

    def new(**changes: Any) -> mahdg.Mover:
        arguments = {"points": points, "cells": {cell_type: cells.reshape(-1, cell_width)}}
        arguments |= {"node_ids": ids, "groups": {cell_type: groups}, "boundaries": wall}
        arguments |= json.loads(settings) | (changes if comm.rank == 0 else {})
        return mahdg.Mover(comm=comm, options=arguments.pop("adapt"), **arguments)

    first, second = new(), new()
    calls = 0

    def failing_later(points: Any) -> Any:
        nonlocal calls
        calls += 1
        if comm.rank == 0 and len(points) > 0 and calls > 2:
            raise ValueError("it returned 7")
        return front(points)

    lines = [
        failure(lambda: new(boundaries=wall | {"bad": {"vertex": [[99999]]}})),
        failure(lambda: first.adapt(lambda x: front(x) * (-1 if comm.rank == 0 else 1))),
        failure(lambda: second.adapt(failing_later)),
    ]
    ones = np.ones(count)
    on_one_rank = [
        failure(lambda: new(points="text")),
        failure(lambda: new(cells={cell_type: [[0.5, 1, 2]]})),
        failure(lambda: new(node_ids=np.arange(count + 1))),
        failure(lambda: first.adapt(np.ones(count + 1) if comm.rank == 0 else ones)),
        failure(lambda: first.adapt(-ones if comm.rank == comm.size // 2 else ones)),
        failure(lambda: first.adapt("x+" if comm.rank == 0 else front)),
        failure(lambda: first.adapt(formula, fields={"u": np.ones(count + (comm.rank == 0))})),
    ]
    assert comm.allgather(on_one_rank) == [on_one_rank] * comm.size

    moved, again = first.adapt(formula, fields={"x": points}), second.adapt(front)
    rows = moved.points, again.points, moved.fields["x"], first.adapt(2 * ones).points
    lines += [json.dumps(moved.summary), *(" ".join(map(str, row.ravel())) for row in rows)]
    path.with_suffix(".python").write_text("\n".join(lines) + "\n")


world = MPI.COMM_WORLD
split = world.Split(min(world.rank, 1), -world.rank)
for folder in sys.argv[1:]:
    run(Path(folder, f"{world.rank}.in"), split)
