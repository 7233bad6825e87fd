"""The functions of mahdg.h."""

import ctypes
import os
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path

from ._errors import Error, NotConverged

DENSITY = ctypes.CFUNCTYPE(c_int, c_void_p, c_size_t, c_void_p, c_void_p)
NOT_CONVERGED = 3

ARRAY = [c_size_t, c_void_p]
TABLE = [c_size_t, c_int, c_void_p]
SIGNATURES = {
    "message": (c_char_p, []),
    "mesh_create": (c_void_p, [c_int, *ARRAY, *ARRAY]),
    "mesh_add_cells": (None, [c_void_p, c_char_p, *TABLE, *ARRAY]),
    "mesh_add_boundary": (None, [c_void_p, c_char_p, c_char_p, *TABLE]),
    "mesh_free": (None, [c_void_p]),
    "create": (c_int, [c_void_p, c_char_p, c_void_p]),
    "create_on": (c_int, [c_int, c_void_p, c_char_p, c_void_p]),
    "adapt_to_formula": (c_int, [c_void_p, c_char_p]),
    "adapt_to_function": (c_int, [c_void_p, DENSITY, c_void_p]),
    "adapt_to_values": (c_int, [c_void_p, *TABLE, c_char_p]),
    "transfer": (c_int, [c_void_p, *TABLE]),
    "points": (c_void_p, [c_void_p]),
    "summary": (c_char_p, [c_void_p]),
    "free": (None, [c_void_p]),
}

# A checkout has no library in the package, so its scripts name the one that Cargo has built.
installed = Path(__file__).with_name("libmahdg.so")
library = ctypes.CDLL(
    str(installed if installed.exists() else os.getenv("MAHDG_LIBRARY", installed))
)
for name, (result, arguments) in SIGNATURES.items():
    function = getattr(library, f"mahdg_{name}")
    function.restype, function.argtypes = result, arguments


def check(status: int) -> None:
    if status != 0:
        kind = NotConverged if status == NOT_CONVERGED else Error
        raise kind(library.mahdg_message().decode())
