"""A small network that forecasts each gain from its own estimates."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from d2d_baselines.stale.posterior import FACTOR_RANGE, Forecast
from d2d_baselines.stale.prediction import estimates_of, mean_gains
from d2d_gym.problem.instance import Instance

from ...sb3.heads import mlp

_KINDS = 16
_TINY = np.float32(1e-35)
_GAINS_PER_PASS = 8192


class Forecaster(nn.Module):
    """It gives each gain a median, and a place in a table of spreads around the median, from narrow to wide."""

    def __init__(self, history: int, width: int, draws: int) -> None:
        super().__init__()
        self.history, self.body = history, mlp(history + 2, width, 2)
        self.levels = (torch.arange(draws) + 0.5) / draws
        self.log_factors = nn.Parameter(torch.linspace(0.1, 1.6, _KINDS)[:, None] * (-(-self.levels).log1p()).log())
        """[kinds, draws]: quantiles."""

    def inputs(self, instance: Instance) -> tuple[Tensor, np.ndarray]:
        """A column for each gain, and the mean gains that they are in terms of."""
        estimates = [gains.astype(np.float32) for gains in estimates_of(instance, self.history)]
        mean = mean_gains(instance, estimates)
        rows, per_mean = np.zeros((self.history + 2, *mean.shape), np.float32), 1 / (mean + _TINY)
        for row, gains in zip(rows, estimates, strict=False):
            row[:] = 2 * np.sqrt(gains * per_mean) - 2
        rows[-2], rows[-1, :, :, 0] = np.log(estimates[0] * per_mean + np.float32(0.01)) / 2, 2
        return torch.from_numpy(rows).flatten(1).to(self.log_factors.device), mean

    def _quantiles(self) -> Tensor:
        return self.log_factors - self.log_factors.median(dim=1, keepdim=True).values

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        for layer in self.body:  # with so few features, columns are several times as quick as rows
            rows = (
                torch.addmm(layer.bias[:, None], layer.weight, rows) if isinstance(layer, nn.Linear) else rows.relu_()
            )
        log_median, spread = rows
        return 2 * log_median, (_KINDS - 1) * spread.sigmoid()

    def loss(self, seen: Instance, actual: np.ndarray, chosen: np.ndarray) -> Tensor:
        """The quantile loss on the known ones of the `chosen` gains. It stresses the tails, which decide outages."""
        rows, mean = self.inputs(seen)
        chosen = chosen[mean.ravel()[chosen] > 0]
        if seen.csi_mask is not None:
            chosen = chosen[seen.csi_mask.ravel()[chosen]]
        if not chosen.size:
            return rows.new_zeros(())
        truth = torch.from_numpy(np.log(actual.ravel()[chosen] / mean.ravel()[chosen] + 1e-9)).to(rows)
        log_median, place = self(rows[:, chosen])
        nearness = (1 - (place[:, None] - torch.arange(_KINDS).to(place)).abs()).relu()
        error = (truth - log_median)[:, None] - nearness @ self._quantiles()
        levels = self.levels.to(error)
        return (error * (levels - (error < 0).to(error)) / (4 * levels * (1 - levels))).mean()

    @torch.no_grad()
    def forecast(self, instance: Instance) -> Forecast:
        rows, mean = self.inputs(instance)
        log_median, place = map(torch.cat, zip(*map(self, rows.split(_GAINS_PER_PASS, 1)), strict=True))
        ratio, kinds = (part.cpu().numpy().reshape(mean.shape) for part in (log_median.exp(), place.round().long()))
        factors = self._quantiles().sort().values.exp().clamp(*FACTOR_RANGE).cpu().numpy()
        return Forecast(replace(instance, gains=(mean * ratio).astype(np.float64), past_gains=None), kinds, factors)
