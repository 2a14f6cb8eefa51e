"""Clocks that stand still while a kernel is compiled or loaded, so that no reported time includes that."""

import time
from collections.abc import Callable
from typing import Any

from numba.core import event


class _Clock(event.Listener):
    def __init__(self, now: Callable[[], float]) -> None:
        self._now, self._depth, self._since, self._stood_s = now, 0, 0.0, 0.0
        event.register("numba:compiler_lock", self)

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._since = self._now()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._stood_s += self._now() - self._since

    def __call__(self) -> float:
        return self._now() - self._stood_s


wall_seconds = _Clock(time.perf_counter)
processor_seconds = _Clock(time.process_time)
