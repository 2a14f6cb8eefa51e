"""How the full and dict observations show partial CSI: which gains are known, and the means of all."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..radio.source import Source
from .observations import Observations, box, scaled


class WithCsi(Observations):
    """Another mode's observation, followed by the mask as 0 and 1, and by the mean gains on the scale of gains."""

    def __init__(self, inner: Observations, example: Source) -> None:
        self._inner = inner
        self.shows_network = inner.shows_network
        shown = self.of(example)
        if isinstance(shown, dict):
            self.space = spaces.Dict({key: box(*values.shape[1:]) for key, values in shown.items()})
        else:
            self.space = box(shown.shape[1])

    def of(self, source: Source) -> Any:
        problem = source.known_network if self.shows_network else source.own
        assert problem is not None and problem.csi_mask is not None and problem.mean_gains is not None
        inner = self._inner.of(source)
        added = {"csi_mask": problem.csi_mask.astype(np.float32), "mean_gains": scaled(problem.mean_gains)}
        if isinstance(inner, dict):
            return dict(sorted((inner | added).items()))
        return np.hstack([inner, *(values.reshape(len(inner), -1) for values in added.values())])
