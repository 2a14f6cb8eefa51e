"""Writing files so that a failure or a kill leaves the old one whole, and a slip of the name loses nothing."""

import codecs
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from ..errors import InputError


@contextmanager
def writing(what: str | Path) -> Iterator[None]:
    """Turn a failed write into one line."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {what}: {error.strerror or error}") from None


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place when the block ends without an error."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file; give a file name")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_writable(folder: str | Path, remedy: str) -> None:
    """Refuse, before the work, a folder that takes no files or cannot be made. It is not made here."""
    try:
        path = Path(folder).absolute()
        TemporaryFile(dir=next(place for place in (path, *path.parents) if place.exists())).close()
    except (OSError, StopIteration) as error:
        raise InputError(f"cannot write to {folder}: {getattr(error, 'strerror', 'no such drive')}; {remedy}") from None


def check_replaceable(path: str | Path, kind: str, is_of_kind: Callable[[Path], bool]) -> None:
    """Refuse, before the work, to replace a file that holds something else than `kind`."""
    file = Path(path)
    with writing(path):
        if file.exists() and not file.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; give a file name")
        if file.exists() and file.stat().st_size and not is_of_kind(file):
            raise InputError(f"{path} exists and is not {kind}; write elsewhere, or delete it first")


def starts_with(*openings: bytes) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(64).removeprefix(codecs.BOM_UTF8).startswith(openings)

    return test


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
