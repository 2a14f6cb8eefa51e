"""ITLinQ: Naderializadeh and Avestimehr, IEEE Journal on Selected Areas in Communications 32(6), 2014."""

from typing import Literal

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import Allocation
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import normalised_forms
from d2d_gym.support.units import db_to_ratio

from ..reference import IGNORES_WEIGHTS, MARGINS, Reference
from .interference_channel import interference_channel


class ItLinQ(Reference):
    """In order of priority, a link sends at full power if it neither causes nor suffers an INR above M × SNR^η.

    INR is the interference from one active link, over the noise. A link takes the first channel on which it passes.
    """

    optimises = IGNORES_WEIGHTS
    never_tuned = MARGINS

    margin_db: float = Field(25.0, ge=-300, le=300)
    """M"""
    eta: float = Field(0.7, ge=0, le=2)
    priority: Literal["index", "snr"] = "index"
    """The order of the groups, or that of their falling SNR. CUs come first."""

    def __call__(self, instance: Instance) -> Allocation:
        out = Allocation.cellular_only(instance)
        for b, form in enumerate(normalised_forms(instance)):
            links = np.arange(form.weight.shape[1])
            for k, room in enumerate(form.capacity):
                cross, noise, _ = interference_channel(form, k, links)
                inr, bearable = cross / noise, db_to_ratio(self.margin_db) * noise**-self.eta
                active, waiting = list(links[: form.protected]), links[form.protected :][~out.on[b]]
                for j in waiting[noise[waiting].argsort(kind="stable")] if self.priority == "snr" else waiting:
                    passes = max(inr[j, active].max(), inr[active, j].max()) <= bearable[j]
                    if passes and len(active) - form.protected < room:
                        active.append(j)
                        g = j - form.protected
                        out.channel[b, g], out.group_power_w[b, g] = k, form.max_power_w[k, j]
        return out
