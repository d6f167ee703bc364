"""Machine code for the few loops that NumPy cannot do fast enough."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """`function`, compiled at its first call. Dividing by zero gives infinity, as in NumPy."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache, as in a read-only container
        return cast(_Function, numba.njit(**options)(function))
