"""How long a job will still take: a bar in a terminal, and elsewhere a line in the log now and then."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import rich.progress
from rich.console import Console

from .clock import wall_seconds

FIRST_LINE_S, LONGEST_SILENCE_S = 20.0, 600.0
"""The wait between two lines doubles from the first up to the second."""
_REFRESH_S, _WORTH_SAYING_S = 0.5, 2.0
_LOADING_S = 2.0
"""A first report that takes less may be nearly all loading, and tells nothing of the rest."""

log = logging.getLogger(__name__)


@dataclass
class _Part:
    total: float
    done: float
    timed: float = 0.0
    seconds: float = 0.0
    """What the `timed` units took. The first report, which includes loading, counts only until there is a second."""
    reports: int = 0


class Progress:
    """A job of several parts that take turns. The time up to a report is put down to the part that makes it."""

    def __init__(self, bar: rich.progress.Progress) -> None:
        self._bar, self._parts, self._since = bar, dict[rich.progress.TaskID, _Part](), wall_seconds()

    def add(self, label: str, total: float, done: float = 0) -> rich.progress.TaskID:
        key = self._bar.add_task(label, total=total, completed=int(done), left="")
        self._parts[key] = _Part(total, done)
        return key

    def report(
        self, key: rich.progress.TaskID, done: float, total: float | None = None, label: str | None = None
    ) -> None:
        part, now = self._parts[key], wall_seconds()
        if done > part.done:
            if part.reports == 1:
                part.timed = part.seconds = 0.0
            part.timed, part.seconds = part.timed + done - part.done, part.seconds + now - self._since
            part.reports, self._since = part.reports + 1, now
        part.done, part.total = done, total or part.total
        self._bar.update(key, completed=done, total=total, description=label)

    def time_left(self) -> str:
        """In words. It leaves out the parts that have not yet reported, and is empty if the rest are all but done."""
        parts = list(self._parts.values())
        if not (timed := [part for part in parts if part.reports > 1 or part.seconds > _LOADING_S]):
            return ""
        seconds = sum(max(part.total - part.done, 0) * part.seconds / part.timed for part in timed)
        if seconds < _WORTH_SAYING_S:
            return ""
        words = duration(max(seconds - (wall_seconds() - self._since), seconds / 10))
        return f"{'about' if len(timed) == len(parts) else 'at least'} {words} left"

    def _show(self, title: str, finished: threading.Event) -> None:
        wait_s = FIRST_LINE_S
        while not finished.wait(wait_s if self._bar.disable else _REFRESH_S):
            if not (left := self.time_left()):
                continue
            if self._bar.disable:
                log.info("%s: %s", title, left)
                wait_s = min(2 * wait_s, LONGEST_SILENCE_S)
            else:
                self._bar.update(list(self._parts)[-1], left=left)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress_of(title: str, show: bool = True) -> Iterator[Progress]:
    console, text = Console(stderr=True), rich.progress.TextColumn
    bar = rich.progress.Progress(
        text("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        text("{task.fields[left]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (show and console.is_terminal),
    )
    progress, finished = Progress(bar), threading.Event()
    with bar:
        if show:
            threading.Thread(target=progress._show, args=(title, finished), daemon=True).start()
        try:
            yield progress
        finally:
            finished.set()
