"""The one error that bad input raises, and the wording of its hints."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

_LIKENESS_OF_A_SLIP = 0.8


class InputError(ValueError):
    """A mistake in what the user gave. The message is one line that says what is wrong and how to correct it."""


class NeedsFlag(InputError):
    """Its remedy is a flag of `import`. Where a table is read without those flags, `cause` is the whole message."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause


def unknown(kind: str, name: object, known: Iterable[str], advice: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is; or else with all, and `advice`."""
    names = list(known)
    if (meant := _meant(str(name), names)) is not None:
        return InputError(f"unknown {kind} {name!r}; did you mean {meant!r}?")
    message = f"unknown {kind} {name!r}; choose from: {', '.join(names) or '(there are none)'}"
    return InputError(f"{message}; {advice}" if advice else message)


def _meant(name: str, known: list[str]) -> str | None:
    """The one of `known` that `name` is a slip for, or else the only one that begins with all its words."""
    words = _words(name)
    spellings = {" ".join(_words(other)): other for other in known}
    slips = difflib.get_close_matches(" ".join(words), spellings, n=1, cutoff=_LIKENESS_OF_A_SLIP)
    if slips:
        return spellings[slips[0]]
    longer = [other for other in known if words and _words(other)[: len(words)] == words]
    return longer[0] if len(longer) == 1 else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def spelt(name: object, known: Iterable[str]) -> str | None:
    """The one of `known` that is `name` in any letter case, or None."""
    return next((other for other in known if isinstance(name, str) and other.casefold() == name.casefold()), None)


def known_name(kind: str, name: object, known: Collection[str], advice: str = "") -> str:
    """`name` as `known` spells it, or the error for an unknown one."""
    if (found := spelt(name, known)) is None:
        raise unknown(kind, name, known, advice)
    return found


@contextmanager
def blaming(*where: object) -> Iterator[None]:
    """Open the message of any InputError with the file, policy or place that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{', '.join(str(part) for part in where if part != '')}: {error}") from None
