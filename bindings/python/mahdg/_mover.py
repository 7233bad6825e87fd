"""The mover, and the call that makes one for a single use."""

import ctypes
import json
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays as arrays
from ._arrays import Reals
from ._errors import Error, agreeing, describe
from ._native import DENSITY, check, library

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

Blocks = Mapping[str, ArrayLike]
Function = Callable[[Reals], ArrayLike]
Density = str | float | Function | ArrayLike | Mapping[str, ArrayLike]
Monitor = str | Mapping[str, Any]

FUNCTION_FAILED = "the density's function failed"
# Stands for any length, as each length of ctypes array would be a new type, which is never freed.
MEMORY = ctypes.c_double * (1 << 40)


@dataclass(frozen=True)
class Result:
    points: Reals
    """This rank's points, moved."""
    summary: dict[str, Any]
    """What was reached, what limited it, and any `warnings`. The same on every rank."""
    fields: dict[str, Reals]
    """Those that were given, at the moved points."""


class Mover:
    """Moves one background mesh, as often as it is asked. Each call starts from the last result.

    `points` is N × 2 or N × 3, and `cells` has rows of indices into it: `{"triangle": cells}`.
    With `comm`, each rank passes its own points and cells, which may be none, and the `node_ids` by
    which ranks know a point that they share. Every call is then collective.

    `boundaries` names faces, as in `{"wall": {"line": faces}}`. `groups` has a number for each
    cell, as in `{"triangle": tags}`; where it changes there is an interface. `options` and `solver`
    are a config's `adapt` and `solver`, and `periodic` and `corner_angle` are those of its `mesh`.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: Blocks,
        *,
        comm: "Comm | None" = None,
        node_ids: ArrayLike | None = None,
        boundaries: Mapping[str, Blocks] | None = None,
        groups: Blocks | None = None,
        options: Mapping[str, Any] | None = None,
        solver: Mapping[str, Any] | None = None,
        periodic: Sequence[Sequence[str]] | None = None,
        corner_angle: float | None = None,
    ) -> None:
        self._comm, self._handle = duplicate(comm), ctypes.c_void_p()
        self._finalizer = weakref.finalize(self, release, self._handle, self._comm)
        self._is_busy = False
        mesh = ctypes.c_void_p()
        try:
            with agreeing(self._comm):
                on_mesh = {"periodic": periodic, "corner_angle": corner_angle}
                settings = arrays.as_json({"mesh": on_mesh, "adapt": options, "solver": solver})
                points = arrays.reals(points, "points")
                if points.ndim != 2 and points.size > 0:
                    raise Error(f"points has the shape {points.shape}; it must be N × 2 or N × 3")
            # A rank without points need not know how many coordinates the others have.
            width = points.shape[1] if points.ndim == 2 else 0
            widest = width if self._comm is None else max(self._comm.allgather(width))
            self._shape = len(points), width if len(points) > 0 else widest
            with agreeing(self._comm):
                ids = None if node_ids is None else arrays.integers(node_ids, 1, "node_ids")
                mesh.value = library.mahdg_mesh_create(
                    self._shape[1], len(points), points.ctypes.data, *arrays.list_arguments(ids)
                )
                add_cells(mesh, arrays.mapping(cells, "cells"), arrays.mapping(groups, "groups"))
                add_boundaries(mesh, arrays.mapping(boundaries, "boundaries"))
            arguments = mesh, settings, ctypes.byref(self._handle)
            if self._comm is None:
                check(library.mahdg_create(*arguments))
            else:
                check(library.mahdg_create_on(self._comm.py2f(), *arguments))
        except BaseException:
            self.close()
            raise
        finally:
            library.mahdg_mesh_free(mesh)

    def adapt(
        self,
        density: Density,
        *,
        monitor: Monitor | None = None,
        fields: Mapping[str, ArrayLike] | None = None,
    ) -> Result:
        """Move the nodes, and carry the `fields`, which are given at the nodes as they now lie.

        `density` is a formula, a function from an M × dim array to M values, or N values at the
        nodes as they now lie. A function is called for points anywhere in the whole domain, and
        must not communicate.

        With a `monitor` the values are a field, or for "auto" a dict of several. It is a name, or
        a dict such as `{"monitor": "gradient", "strength": 5}`.
        """
        self._check_idle()
        if not self._finalizer.alive:
            raise Error("the mover is closed")
        with agreeing(self._comm):
            move = self._prepare(density, monitor)
            given = arrays.mapping(fields, "fields").items()
            carried = {name: self._finite(values, f"the field {name!r}") for name, values in given}
        shapes = self._common_shapes(carried)
        self._is_busy = True
        try:
            move()
        finally:
            self._is_busy = False
        for name, shape in shapes.items():
            carried[name] = carried[name].reshape(self._shape[0], *shape)
            check(library.mahdg_transfer(self._handle, *arrays.table_arguments(carried[name])))
        points = view(library.mahdg_points(self._handle), self._shape).copy()
        return Result(points, json.loads(library.mahdg_summary(self._handle)), carried)

    def close(self) -> None:
        """Free the memory and the communicator now, and not when the mover is collected."""
        self._check_idle()
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> str:
        raise TypeError("a Mover cannot be copied or pickled; make another of the same arrays")

    def _check_idle(self) -> None:
        if self._is_busy:
            raise Error("the mover is in the middle of a call")

    def _finite(self, values: ArrayLike, subject: str) -> Reals:
        array = arrays.nodal(values, self._shape[0], subject)
        if not np.isfinite(array).all() or 0 in array.shape[1:]:
            raise Error(f"{subject} must have finite values at every point")
        return array

    def _common_shapes(self, fields: Mapping[str, Reals]) -> dict[str, tuple[int, ...]]:
        """Of each field at a point. Checked before the move, which a failure would not undo."""
        own = {name: fields[name].shape[1:] for name in fields}
        if self._comm is None:
            return own
        ranks = self._comm.allgather((self._shape[0], own))
        first: dict[str, tuple[int, ...]] = next(shapes for count, shapes in ranks if count > 0)
        for count, shapes in ranks:
            if shapes.keys() != first.keys() or (count > 0 and shapes != first):
                raise Error(f"ranks must agree on the fields, but have {first} and {shapes}")
        return first

    def _prepare(self, density: Density, monitor: Monitor | None) -> Callable[[], None]:
        """Do all that may fail on one rank alone, and return the collective rest."""
        if isinstance(density, str | float | int) or callable(density):
            if monitor is not None:
                raise Error("a monitor needs values at the nodes, not a formula or a function")
            if callable(density):
                return lambda: self._adapt_to_function(density)
            formula = arrays.text(str(density))
            return lambda: check(library.mahdg_adapt_to_formula(self._handle, formula))
        settings = {"monitor": monitor} if isinstance(monitor, str) else monitor
        recipe: dict[str, Any] = dict(arrays.mapping(settings, "monitor"))
        named = density if isinstance(density, Mapping) else {"the density": density}
        parts = [arrays.as_table(arrays.nodal(named[k], self._shape[0], k)) for k in sorted(named)]
        if len(parts) > 1:
            recipe["fields"] = [part.shape[1] for part in parts]
        values, text = np.hstack(parts), arrays.as_json(recipe) if recipe else None
        return lambda: check(
            library.mahdg_adapt_to_values(self._handle, *arrays.table_arguments(values), text)
        )

    def _adapt_to_function(self, function: Function) -> None:
        raised: list[BaseException] = []

        def call(_: int, count: int, points: int, values: int) -> int:
            try:
                given = function(view(points, (count, self._shape[1])).copy())
                found = arrays.reals(given, "its values")
                if found.shape not in [(count,), (count, 1), ()]:
                    raise Error(f"it gave the shape {found.shape} for {count} points")
                view(values, (count,))[:] = found.reshape(-1)
                return 0
            except BaseException as cause:
                raised.append(cause)
                return 1

        status = library.mahdg_adapt_to_function(self._handle, DENSITY(call), None)
        # Ranks that were given another kind of density would not take part in what follows.
        if status == 0 or not library.mahdg_message().decode().startswith(FUNCTION_FAILED):
            return check(status)
        try:
            with agreeing(self._comm):
                for cause in raised:
                    raise Error(f"{FUNCTION_FAILED}: {describe(cause)}")
        except Error as error:
            if raised and not isinstance(raised[0], Exception):
                raise raised.pop() from None
            raise error from (raised.pop() if raised else None)
        check(status)


def adapt(
    points: ArrayLike,
    cells: Blocks,
    density: Density,
    *,
    monitor: Monitor | None = None,
    fields: Mapping[str, ArrayLike] | None = None,
    **arguments: Any,
) -> Result:
    """Adapt a mesh once. The other `arguments` are those of `Mover`."""
    with Mover(points, cells, **arguments) as mover:
        return mover.adapt(density, monitor=monitor, fields=fields)


def view(address: int, shape: tuple[int, ...]) -> Reals:
    return np.ndarray(shape, np.float64, memoryview(MEMORY.from_address(address)))


def add_cells(mesh: ctypes.c_void_p, cells: Blocks, groups: Blocks) -> None:
    for kind in sorted(groups.keys() - cells.keys()):
        if np.size(groups[kind]) > 0:
            raise Error(f"groups has {kind!r}, but cells has not")
    for kind, rows in cells.items():
        nodes = arrays.integers(rows, 2, f"cells {kind!r}")
        tags = arrays.integers(groups[kind], 1, f"groups {kind!r}") if kind in groups else None
        library.mahdg_mesh_add_cells(
            mesh, arrays.text(kind), *arrays.table_arguments(nodes), *arrays.list_arguments(tags)
        )


def add_boundaries(mesh: ctypes.c_void_p, boundaries: Mapping[str, Blocks]) -> None:
    for name, blocks in boundaries.items():
        for kind, rows in arrays.mapping(blocks, f"boundary {name!r}").items():
            nodes = arrays.integers(rows, 2, f"boundary {name!r}")
            library.mahdg_mesh_add_boundary(
                mesh, arrays.text(name), arrays.text(kind), *arrays.table_arguments(nodes)
            )


def duplicate(comm: "Comm | None") -> "Comm | None":
    if comm is None:
        return None
    from mpi4py import MPI

    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise Error("a communicator was given, but MPI is not running")
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or comm.Is_inter():
        raise Error("comm must be an intracommunicator of mpi4py that this rank is in")
    return comm.Dup()


def release(handle: ctypes.c_void_p, comm: "Comm | None") -> None:
    library.mahdg_free(handle)
    if comm is not None:
        from mpi4py import MPI

        if not MPI.Is_finalized():
            comm.Free()
