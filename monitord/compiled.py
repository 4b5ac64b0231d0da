"""Compiles numeric loops to machine code with numba, and keeps that code for the next start.

A kernel is compiled once, for the types in its annotations. Indices are checked, and division by
zero is as in numpy. numba itself is large, and is loaded only when a kernel is first needed.
Set NUMBA_DISABLE_JIT=1 to step through a kernel as plain Python.
"""

import hashlib
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np
from numpy.typing import NDArray

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Arrays, with their number of axes.
Floats1 = Annotated[NDArray[np.float64], np.float64, 1]
Floats2 = Annotated[NDArray[np.float64], np.float64, 2]
Floats3 = Annotated[NDArray[np.float64], np.float64, 3]
Singles1 = Annotated[NDArray[np.float32], np.float32, 1]
Singles2 = Annotated[NDArray[np.float32], np.float32, 2]
Singles3 = Annotated[NDArray[np.float32], np.float32, 3]
Bytes2 = Annotated[NDArray[np.uint8], np.uint8, 2]
Bytes3 = Annotated[NDArray[np.uint8], np.uint8, 3]
Counts2 = Annotated[NDArray[np.uint16], np.uint16, 2]
Flags1 = Annotated[NDArray[np.bool_], np.bool_, 1]
Indices1 = Annotated[NDArray[np.intp], np.intp, 1]

CHECK_TYPES = False
"""Whether each call compares its arguments with the annotations. That takes a fifth of an
estimate, and types do not depend on the readings, so only the tests ask for it."""

_OPTIONS = {"error_model": "numpy", "boundscheck": True, "no_cfunc_wrapper": True}
_INLINE = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
_PACKAGE = Path(__file__).parent
_PREFIX = "kernels-"


class _Subroutine:
    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        self._function, self._options = function, _OPTIONS | options

    @cached_property
    def _compiled(self) -> Any:
        return _numba().njit(**self._options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """By this, numba takes a call from compiled code as one to `_compiled`."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: object) -> Any:
        return self._function(*arguments)


class _Kernel(_Subroutine):
    @cached_property
    def _compiled(self) -> Any:
        numba = _numba()
        hints = get_type_hints(self._function, include_extras=True)
        types = tuple(_type_of(hint, "A") for name, hint in hints.items() if name != "return")
        if (folder := _cache_folder()) is not None:
            numba.config.CACHE_DIR = str(folder)
            try:
                return numba.njit(types, cache=True, **self._options)(self._function)
            except numba.NumbaError:
                raise
            except Exception as error:  # a file cut short by a power cut, or a full disk
                log.warning("the compiled code in %s is of no use, and goes: %r", folder, error)
                shutil.rmtree(folder, ignore_errors=True)
        return numba.njit(types, **self._options)(self._function)

    @cached_property
    def _entry(self) -> Any:
        if CHECK_TYPES or not hasattr(self._compiled, "overloads"):
            return self._compiled
        (only,) = self._compiled.overloads.values()
        return only.entry_point

    def __call__(self, *arguments: object) -> Any:
        return self._entry(*arguments)

    def load(self) -> None:
        """Compile it, or read its code from the cache, ahead of its first call."""
        _ = self._compiled


KERNELS: list[_Kernel] = []
"""Those of the modules that have been imported."""


def load_all() -> None:
    """Compile the forecaster, or read its code from the cache, ahead of its first use."""
    import_module("monitord.forecast.fluctuating")
    for each in KERNELS:
        each.load()


def kernel(function: Function) -> Function:
    """Its arguments go by position. They are numbers, the arrays above, or named tuples of those.

    An array within a named tuple must be in C order, and writable.
    """
    KERNELS.append(_Kernel(function))
    return cast(Function, KERNELS[-1])


def subroutine(function: Function) -> Function:
    """A part of a kernel. Called from Python, it runs uncompiled."""
    return cast(Function, _Subroutine(function, no_cpython_wrapper=True))


def formula(function: Function) -> Function:
    """A subroutine for inner loops. It neither makes nor returns an array, so a call is free."""
    return cast(Function, _Subroutine(function, **_INLINE))


def vectorised(function: Function) -> Function:
    """A formula whose loop may take several elements at once, and sum them in any order.

    Its indices are not checked, so its loops have to end with the shortest array. It must not
    meet a NaN. Only an array that is known to be contiguous gains, as by `np.ascontiguousarray`.
    A loop that looks each element up in a table is quicker as a `formula`.
    """
    options = {"boundscheck": False, "fastmath": {"nnan", "nsz", "reassoc", "contract"}}
    return cast(Function, _Subroutine(function, **_INLINE, **options))


def _numba() -> Any:
    return import_module("numba")


def _type_of(hint: Any, layout: str) -> Any:
    numba = _numba()
    if hasattr(hint, "__metadata__"):
        dtype, axes = hint.__metadata__
        return numba.types.Array(numba.from_dtype(np.dtype(dtype)), axes, layout)
    if hint in (float, int, bool):
        return numba.typeof(hint())
    fields = get_type_hints(hint, include_extras=True).values()
    return numba.types.BaseTuple.from_types([_type_of(field, "C") for field in fields], hint)


@cache
def _cache_folder() -> Path | None:
    """Named after all the forecasters' source.

    numba's own check sees a kernel's file alone, and would miss a changed prior or subroutine.
    """
    sources = [Path(__file__), *sorted((_PACKAGE / "forecast").rglob("*.py"))]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    for parent in _cache_parents():
        folder = parent / (_PREFIX + digest[:16])
        with suppress(OSError):
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = parent.lstat()
            if status.st_uid != os.getuid() or status.st_mode & 0o022:
                continue  # whoever else can write there could have us run their code
            if not folder.is_dir():
                for outdated in set(parent.glob(_PREFIX + "*")) - {folder}:
                    shutil.rmtree(outdated, ignore_errors=True)
                folder.mkdir(exist_ok=True)
                level = logging.WARNING if sys.stderr.isatty() else logging.INFO  # someone waits
                log.log(level, "compiling the forecaster into %s; this is done once", folder)
            if os.access(folder, os.W_OK):
                return folder
    log.warning("the forecaster is compiled at each start; set NUMBA_CACHE_DIR to keep its code")
    return None


def _cache_parents() -> Iterator[Path]:
    for name in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY"):  # systemd sets the second
        if folder := os.environ.get(name):
            yield Path(folder, "monitord")
    yield _PACKAGE / "__pycache__" / "monitord"
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "monitord")
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"monitord-{os.getuid()}")
