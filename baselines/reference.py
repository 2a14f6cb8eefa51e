"""The base of the reference policies, which declare what they need and how they are tuned."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from d2d_gym.envs.policy import Scheme, Wrapper
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import QOS_RATE, WEIGHTED_RATE, TaskSettings

from .backoffs import BackingOff, Backoffs
from .margins import Margins
from .multicell.inter_cell import InterCellOptions

TUNING_EFFORT = 0.01
"""The effort of the brief search that stands in for a slow solver while its margins are tuned."""
IGNORES_WEIGHTS = (QOS_RATE,)
MARGINS = tuple(Margins.model_fields)


class OptionRange(NamedTuple):
    """The values that tuning tries for an option: the whole numbers from `low` to `high`, over `per_unit`."""

    start: int
    low: int
    high: int
    per_unit: float = 1

    def starting_at(self, option: float) -> "OptionRange":
        return self._replace(start=round(option * self.per_unit))


class Reference(Validated, Scheme):
    """A reference policy, whose fields are its own options."""

    needs: ClassVar[tuple[Need, ...]] = ()
    optimises: ClassVar[tuple[str, ...]] = (QOS_RATE, WEIGHTED_RATE)
    rate_chooser: ClassVar[type[Wrapper] | None] = BackingOff
    wrappers: ClassVar[tuple[type[Margins | InterCellOptions], ...]] = (Margins, InterCellOptions)
    """The wrappers whose options it takes beside its own, the innermost first. `Backoffs` comes last."""
    never_tuned: ClassVar[tuple[str, ...]] = ()
    """Those of their options that do nothing for it, such as margins for a policy that ignores thresholds."""

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        """Its own options that are tuned for this task."""
        return {}

    @classmethod
    def is_tuned(cls, options: Mapping[str, Any]) -> bool:
        """Whether anything is tuned for it, beside these options."""
        return True

    @classmethod
    def stand_in(cls, options: Mapping[str, Any], settings: TaskSettings) -> tuple[type["Reference"], dict[str, Any]]:
        """The policy that is played in its place while it is tuned, and that one's options. A search is kept brief."""
        return cls, dict(options) | ({"effort": TUNING_EFFORT} if "effort" in cls.model_fields else {})

    def scheme(self) -> Scheme:
        """What plays with these options."""
        return self

    @classmethod
    def wrapped(cls, **options: Any) -> Scheme:
        """The policy with its own options, inside the wrappers that the others ask for."""
        around = []
        for wrapper in (*cls.wrappers, Backoffs) if cls.rate_chooser else cls.wrappers:
            keys = [key for key in options if key in wrapper.model_fields and key not in cls.model_fields]
            around.append(wrapper(**{key: options.pop(key) for key in keys}))
        scheme = cls(**options).scheme()
        for chosen in around:
            scheme = chosen.around(scheme)
        return scheme
