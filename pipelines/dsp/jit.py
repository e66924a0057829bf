"""Compiles kernels with numba and keeps the result between runs."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first use, release the GIL, and cache in the user's cache folder.

    A kernel may use kernels and constants from its own file, and from any subpackage of the pipelines.
    """
    return _compile(function, {})


def vector_kernel(function: FunctionT) -> FunctionT:
    """A kernel whose sums may be reordered, so that they use the processor's vector units."""
    return _compile(function, {"fastmath": {"reassoc", "contract", "nsz"}})


def also_in_kernels(function: FunctionT) -> FunctionT:
    """Leave a function as plain Python, and let kernels call it too."""
    return cast(FunctionT, register_jitable(error_model="numpy")(function))


def _compile(function: FunctionT, options: dict[str, Any]) -> FunctionT:
    options |= {"nogil": True, "error_model": "numpy"}
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(chosen or user_cache_path("affectloop", appauthor=False)) / _cache_name())
    try:
        compiled = numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder can be written: compile at every start
        compiled = numba.njit(function, **options)
    finally:
        numba.config.CACHE_DIR = chosen
    return cast(FunctionT, compiled)


@cache
def _cache_name() -> str:
    # numba notices a change only in a kernel's own file, not in those that it calls.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.parent.glob("*/*.py")))
    return f"kernels-{hashlib.sha256(sources).hexdigest()[:12]}"
