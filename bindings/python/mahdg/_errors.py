"""Failures, and how every rank comes to raise the same one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Error(Exception):
    """Raised on every rank alike. The mover is as it was before the call."""


class NotConverged(Error):
    """The solver's `max_iterations` ran out."""


@contextmanager
def agreeing(comm: Any) -> Iterator[None]:
    """Raise on every rank of `comm` the Error of the lowest one on which the body raises any."""
    cause = None
    try:
        yield
    except Exception as raised:
        cause = raised
    message = None if cause is None else describe(cause)
    messages = [message] if comm is None else comm.allgather(message)
    for rank, text in enumerate(messages):
        if text is not None:
            raise Error(f"rank {rank}: {text}" if len(messages) > 1 else text) from cause


def describe(cause: BaseException) -> str:
    return str(cause) if isinstance(cause, Error) else f"{type(cause).__name__}: {cause}"
