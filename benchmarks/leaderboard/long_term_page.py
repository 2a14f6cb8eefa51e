"""The leaderboard's table of long-term rates."""

from d2d_gym.evaluation.rate_unit import MBPS
from d2d_gym.evaluation.scores import half_interval, percent
from d2d_gym.support.tables import markdown_table

from .columns import milliseconds
from .long_term import BOARDS, OWED_BPS, TABLE
from .results import Result, mean_of, per_drop, rates_bps, read_task


def _row(result: Result, search: Result) -> dict[str, str]:
    rates = rates_bps(result).mean(axis=0)
    got_rate, geometric = (per_drop(result, key).mean(axis=0) for key in ("min_rate_share", "geometric_mean_rate_bps"))
    return {
        "Policy": result["label"],
        "Got their rate %": percent(got_rate.mean(), half_interval(got_rate)),
        "QoS Mbit/s": MBPS.text(rates.mean(), half_interval(rates)),
        "Share": f"{rates.mean() / rates_bps(search).mean():.1%}",
        "Geometric mean Mbit/s": MBPS.of_a_link.text(geometric.mean(), half_interval(geometric)),
        "Ratio": f"{geometric.mean() / mean_of(search, 'geometric_mean_rate_bps'):.3f}",
        "5% of groups": MBPS.of_a_link.text(mean_of(result, "group_rate_p5_bps")),
        "Jain of means": f"{mean_of(result, 'long_term_jain_index'):.2f}",
        "Violations": f"{mean_of(result, 'violations'):.3g}",
        "ms": milliseconds(result),
    }


def section() -> str:
    stored = read_task(TABLE)
    ranked = sorted(stored.values(), key=lambda result: -mean_of(result, "min_rate_share"))
    opening = (
        f"This is `D2DMulticast-v0` with [{OWED_BPS / 1e6:g} Mbit/s owed](long-term.md) to each group, on "
        f"{BOARDS[TABLE].drops} drops of 60 blocks. The share and the ratio compare the column before them with "
        f"`search`. Times were taken on: {stored['search']['timed_on']}."
    )
    table = markdown_table([_row(result, stored["search"]) for result in ranked])
    return "\n\n".join(["## Long-term rates", opening, table])
