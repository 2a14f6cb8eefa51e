"""Writing files so that a failure or a kill leaves the old one whole, and a slip of the name loses nothing."""

import codecs
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from ..errors import InputError

_PARTIAL_FILES = f".{'[0-9a-f]' * 32}.partial"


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
        remove_partial_files(target.parent)
        with _claimed(temporary) as claim:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            if sys.platform == "win32":  # which renames no open file
                claim.close()
            temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _lock(file: IO[bytes]) -> None:
    """Lock a file until it is closed, or raise OSError. On Windows an open file is safe from removal as it is."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _claimed(path: Path) -> IO[bytes]:
    """A new file that `remove_partial_files` leaves alone while it is open."""
    while True:
        file = path.open("wb")
        try:
            _lock(file)
            if path.exists():
                return file
        except BlockingIOError:  # another process came between the two steps, and is removing it
            pass
        except OSError:  # this file system has no locks, so nobody removes it either
            return file
        file.close()


def remove_partial_files(folder: Path) -> None:
    """Remove the temporary files that killed processes have left in `folder`. Those still being written stay."""
    with suppress(OSError):
        for path in folder.glob(_PARTIAL_FILES):
            with suppress(OSError), path.open("rb+") as file:
                _lock(file)
                if sys.platform == "win32":
                    file.close()
                path.unlink()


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
