"""One line that tells the user why a first run is slow."""

import logging
import os
import threading
import time
from typing import Any

from numba.core import event

QUIET_VARIABLE = "D2D_GYM_QUIET_COMPILING"
PATIENCE_S = 2.0

log = logging.getLogger(__name__)


class CompileNotice(event.Listener):
    """It speaks once all our compiling has taken PATIENCE_S, which may be in the middle of a kernel."""

    def __init__(self) -> None:
        self._spent_s, self._since, self._depth = 0.0, 0.0, 0
        self._timer: threading.Timer | None = None
        self._said = False

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1 and not (self._said or os.environ.get(QUIET_VARIABLE)):
            self._since, self._timer = time.perf_counter(), threading.Timer(PATIENCE_S - self._spent_s, self._say)
            self._timer.start()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0 and self._timer:
            self._timer.cancel()
            self._timer.join()
            self._spent_s, self._timer = self._spent_s + time.perf_counter() - self._since, None

    def _say(self) -> None:
        self._said = True
        log.warning("Compiling for this processor, which only a first run needs. `d2d-gym warm` does it all ahead.")
