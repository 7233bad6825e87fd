"""From what a caller passes to what C takes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import Error

Reals = NDArray[np.float64]
Integers = NDArray[np.int64]


def reals(given: ArrayLike, subject: str) -> Reals:
    array = np.asarray(given)
    if array.dtype.kind not in "fiub" or (
        isinstance(given, np.ma.MaskedArray) and given.mask.any()
    ):
        raise Error(f"{subject} must be real numbers, none of them masked, not {array.dtype}")
    return np.array(array, dtype=np.float64, order="C")


def integers(given: ArrayLike, axes: int, subject: str) -> Integers:
    array = np.asarray(given)
    if array.shape[:1] == (0,):
        return np.zeros((0,) * axes, np.int64)
    if array.dtype.kind not in "iu" or array.ndim != axes:
        form = "a list" if axes == 1 else "a table"
        raise Error(f"{subject} must be {form} of integers, not {array.dtype} {array.shape}")
    return np.ascontiguousarray(array, dtype=np.int64)


def nodal(given: ArrayLike, points: int, subject: str) -> Reals:
    """A copy, which has a row for each point."""
    array = reals(given, subject)
    if array.shape[:1] != (points,):
        raise Error(f"{subject} has the shape {array.shape}, but there are {points} points")
    return array


def as_table(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(len(array), int(np.prod(array.shape[1:])))


def table_arguments(array: NDArray[Any]) -> tuple[int, int, int]:
    return len(array), as_table(array).shape[1], array.ctypes.data


def list_arguments(array: Integers | None) -> tuple[int, int | None]:
    return (0, None) if array is None else (len(array), array.ctypes.data)


def mapping(given: Mapping[str, Any] | None, subject: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise Error(f"{subject} must be a dict, not {type(given).__name__}")
    return given or {}


def text(given: str) -> bytes:
    if "\0" in given:
        raise Error(f"{given!r} holds a zero byte")
    return given.encode()


def as_json(settings: Mapping[str, Any]) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        raise Error(f"{value!r} cannot be a setting")

    return json.dumps(settings, default=plain, sort_keys=True, allow_nan=False).encode()
