"""How kernels are compiled and cached.

Every kernel is serial and releases the GIL; `core.threads` spreads them over cores. That avoids numba's threading
layers, which abort when two requests enter one, and it compiles several times faster.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath except the promise that NaN and infinity never occur.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}
_CORE_IMPORT = re.compile(rb"^from (core[\w.]*) import", re.MULTILINE)
_ROOT = Path(__file__).parent.parent

# Casts inside kernels. An unsigned index skips the check for a negative one; a signed constant avoids a specialization.
signed = cast(Callable[[Any], int], np.intp)
unsigned = cast(Callable[[Any], int], np.uintp)
single = cast(Callable[[Any], float], np.float32)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the function's own file, and would miss a change in a function that it calls.
        self._cache_file._source_stamp = source_stamp(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler and SciPy. Cached code needs only the allocator."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # no writable cache folder: compile in each process instead
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and so pays for no reference counts."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(fastmath=_FAST_MATH, error_model="numpy", **options)(function))


@cache
def source_stamp(file: Path, root: Path = _ROOT) -> str:
    """A digest of a file and of every engine module that it imports, directly or not."""
    source = file.read_bytes()
    digest = hashlib.sha256(source)
    for module in _CORE_IMPORT.findall(source):
        imported = root.joinpath(*module.decode().split(".")).with_suffix(".py")
        if imported.is_file():
            digest.update(source_stamp(imported, root).encode())
    return digest.hexdigest()
