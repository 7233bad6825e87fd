"""Moves the nodes of a solver's mesh to where a density asks for them.

Cell types and the orders of their nodes are meshio's, and settings are those of a config file.
"""

from ._errors import Error, NotConverged
from ._mover import Mover, Result, adapt

__all__ = ["Error", "Mover", "NotConverged", "Result", "adapt"]
