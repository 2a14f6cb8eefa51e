"""One line for the many ways in which reading a file fails."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Wrap calls into a decoder only: any of its exceptions is taken for damage."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:80] or type(error).__name__
        raise InputError(f"it is damaged or not {kind} ({detail!r}); save or copy it again") from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{path} ") else f"{path}: {error}") from None
