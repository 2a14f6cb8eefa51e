"""Numba's disk cache, with a folder for each fingerprint.

Left alone, Numba watches only a kernel's own file, though it also compiles in the kernels and constants that this file
imports. It ignores a folder that it cannot write, and two processes that save at once can swap their signatures.
"""

import os
import pickle
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from .compile_notice import CompileNotice

_NAME = "d2d-gym-kernels"
_NUMBAS_LOCATORS = "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator"
_NOTICE = CompileNotice()


def keep_on_disk(kernel: Any) -> None:
    """Make `kernel` load each signature from the folder of its fingerprint, or else compile it and store it there."""
    compile_signature = kernel.compile

    def compile_with(locator: Locator, signature: Any) -> Any:
        locator.attach(kernel)
        with suppress(OSError):  # if it is only the saving that failed, the kernel has its code by now
            compile_signature(signature)
        return compile_signature(signature)

    def load_or_compile(signature: Any) -> Any:
        with global_compiler_lock, event.install_listener("numba:compile", _NOTICE):
            if signature in kernel.signatures or not _numba_takes_a_locator():
                return compile_signature(signature)
            kernel.source.remember()
            locator = Locator(lambda: kernel.source.fingerprint(signature))
            try:
                return compile_with(locator, signature)
            except (OSError, EOFError, pickle.UnpicklingError):  # a damaged file, which the next run replaces
                shutil.rmtree(locator.get_cache_path(), ignore_errors=True)
                return compile_with(Locator(lambda: None), signature)

    kernel.compile = load_or_compile


def can_be_stored() -> bool:
    """Whether there is a folder for new machine code."""
    return _numba_takes_a_locator() and any(map(_is_writable, _caches()))


def _caches() -> Iterator[Path]:
    """The places for the cache, in the order in which they are tried."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, _NAME)
    yield Path(__file__).parents[1] / "__pycache__" / _NAME
    with suppress(RuntimeError):  # a user may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", _NAME)


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
        return True
    return False


def _folder_of(fingerprint: str) -> Path | None:
    """Its place in the first cache that has it or could take it."""
    for place in _caches():
        folder = place / fingerprint[:32]
        if os.path.isdir(folder) or _is_writable(place):  # noqa: PTH112, as Path raises where it may not look
            return folder
    return None


class Locator:
    """The folder of one kernel and signature, in the form that Numba's setting CACHE_LOCATOR_CLASSES asks for."""

    _offered: tuple[Any, "Locator | None"] = None, None

    def __init__(self, fingerprint: Callable[[], str | None]) -> None:
        self._take_fingerprint = fingerprint
        self._fingerprint = fingerprint()
        self._folder = _folder_of(self._fingerprint) if self._fingerprint else None

    def attach(self, kernel: Any) -> None:
        """Give `kernel` a cache in this folder. Functions that other threads define meanwhile keep their own."""
        Locator._offered = kernel.py_func, self
        before = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator,{before or _NUMBAS_LOCATORS}"
        try:
            kernel.enable_caching()
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = before

    @classmethod
    def from_function(cls, function: Any, _file: str) -> "Locator | None":
        owner, locator = cls._offered
        return locator if function is owner else None

    def get_cache_path(self) -> str:
        """The folder; or, for code that is not to be stored, one that does not exist."""
        return str(self._folder or Path(os.sep, f"no-{_NAME}"))

    def ensure_cache_path(self) -> None:
        """Numba calls this between compiling and saving, which is the last chance to see that something changed."""
        if self._folder is None or self._take_fingerprint() != self._fingerprint:
            raise OSError("this machine code is not to be stored")
        self._folder.mkdir(exist_ok=True)

    def get_source_stamp(self) -> str | None:
        return self._fingerprint

    def get_disambiguator(self) -> str:
        return "0"


@cache
def _numba_takes_a_locator() -> bool:
    """Whether this version of Numba does as a locator says. If not, nothing is stored, since it could go stale."""
    probe = numba.njit(lambda: None)
    locator = Locator(lambda: None)
    with global_compiler_lock, suppress(AttributeError, RuntimeError, TypeError):
        locator.attach(probe)
        return probe.stats.cache_path == locator.get_cache_path()
    return False
