"""Ctrl-C, and SIGTERM, which a cluster sends at its time limit and which means the same here."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _handling(handler: Callable[[int, Any], None], *signals: signal.Signals) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()  # no other thread may set handlers
    before = {number: signal.signal(number, handler) for number in signals if main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


def _unclaimed_sigterm() -> list[signal.Signals]:
    """A program that has a handler of its own is left in charge."""
    unclaimed = signal.getsignal(signal.SIGTERM) in (signal.SIG_DFL, signal.default_int_handler)
    return [signal.SIGTERM] if unclaimed else []


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    with _handling(signal.default_int_handler, *_unclaimed_sigterm()):
        yield


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Either signal sets the event, so that work stops at a point where it can be saved.

    A second Ctrl-C acts at once. A second SIGTERM does not, since job scripts often pass on one that both received.
    """
    event = threading.Event()

    def defer(number: int, _: Any) -> None:
        if event.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        event.set()

    with _handling(defer, signal.SIGINT, *_unclaimed_sigterm()):
        yield event
