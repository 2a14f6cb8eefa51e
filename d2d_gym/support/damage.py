"""One message for the many ways in which a library fails on a damaged file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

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
