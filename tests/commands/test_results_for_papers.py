import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import plain_score
from scipy.io import loadmat

from d2d_baselines import evaluate, make_policy
from d2d_gym import Allocation, InputError, Scenario, draw, make_instance
from d2d_gym.evaluation import running
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.evaluation.table_files import write_table
from d2d_gym.support.tables import latex_table

KEYS = {"gains": [[3, 0], [0, 15]], "gain_axes": "tx-rx", "noise_w": 1, "bandwidth_hz": 2e6, "group_max_power_w": 1}
EVALUATE = "evaluate --env D2DMulticastSmall-v0 --drops 3 --policy greedy random"


def read_back(path):
    if path.endswith(".mat"):
        columns = {key: value for key, value in loadmat(path, squeeze_me=True).items() if key[0] != "_"}
        return pd.DataFrame(columns)
    return pd.read_csv(path) if path.endswith(".csv") else pd.DataFrame(json.loads(Path(path).read_text()))


@pytest.mark.parametrize("suffix", ["csv", "json", "mat"])
def test_solve_writes_each_link(suffix, command):
    Path("c.json").write_text(json.dumps([KEYS, KEYS | {"bandwidth_hz": 1, "max_groups_per_channel": 1}]))
    for _ in range(2):  # it replaces its own file
        printed = command(f"solve c.json --policy full-power -o links.{suffix} --unit bit/s/Hz")
    assert [line.split("|")[2].strip() for line in printed.splitlines()[::2]] == ["QoS bit/s/Hz", "6"]
    table = read_back(f"links.{suffix}")
    assert table[["instance", "link", "channel", "served"]].astype(int).to_numpy().T.tolist() == [
        [0, 0, 1, 1],
        [0, 1, 0, 1],
        [0, 0, 0, -1],
        [1, 1, 1, 0],
    ]
    assert table["kind"].tolist() == ["group"] * 4
    assert table["sinr_db"].tolist() == pytest.approx([4.7712, 11.7609, 4.7712, np.nan], abs=1e-4, nan_ok=True)
    assert table["power_dbm"].tolist() == pytest.approx([30, 30, 30, np.nan], nan_ok=True)
    assert table["rate_bps"].tolist() == pytest.approx([4e6, 8e6, 2, 0])
    assert table["rate_bps_per_hz"].tolist() == pytest.approx([2, 4, 2, 0])


def test_each_row_of_a_report_is_the_plain_models():
    table = evaluate(["random"], drops=70, channels=2, groups=3).per_link()
    drops = draw(Scenario(channels=2, groups=3), held_out_seeds(0, 70))
    allocation = make_policy("random")(drops)
    for b, rows in table.groupby("drop"):
        plain = plain_score(drops, allocation, b)
        assert rows["kind"].tolist() == ["cu"] * 2 + ["group"] * 3
        assert rows["channel"].tolist() == [0, 1, *allocation.channel[b]]
        assert (10 ** (rows["sinr_db"] / 10)).fillna(0).tolist() == pytest.approx(plain["sinr"])
        assert (rows["rate_bps"] * rows["served"]).sum() == pytest.approx(plain["qos_rate_bps"])
        assert rows["violation"].sum() == plain["violations"]
    assert len(table) == 70 * 5


@pytest.mark.parametrize(("env_id", "drops"), [("Sequential", 3), ("Dynamic", 3), ("MultiAgent", 3), ("", 1)])
def test_links_add_up_to_drops_and_drops_to_the_score(env_id, drops):
    policies = {"a": make_policy("greedy"), "b": make_policy("random")}
    report = evaluate(policies, f"D2DMulticast{env_id}-v0", drops=drops, blocks=2, channels=2, groups=3)
    links, per_drop = report.per_link(), report.per_drop()
    earned = (links["rate_bps"] * links["served"]).groupby([links["policy"], links["drop"]]).sum() / 2
    assert earned.tolist() == pytest.approx(per_drop["qos_rate_bps"].tolist())
    assert per_drop.groupby("policy")["qos_rate_bps_per_hz"].mean()["b"] == pytest.approx(
        report["b"]["qos_rate_bps"] / 1e6
    )


def test_a_cdf_counts_every_link():
    def first_only(instance):
        return Allocation(np.array([[0, -1]]), np.array([[1.0, 0]]), np.ones((1, 1)))

    report = evaluate({"_all": "full-power", r"$\bad{$": first_only}, instances=make_instance(**KEYS))
    for measure, places in ("sinr", [4.7, 4.8, 11.7, 11.8]), ("rate", [1.99, 2.01, 3.99, 4.01]):
        figure = report.plot_cdf(measure, unit="bit/s/Hz")
        (axes,) = figure.axes
        shares = [[y[np.searchsorted(x, at) - 1] for at in places] for x, y in (line.get_data() for line in axes.lines)]
        assert shares == [[0, 0.5, 0.5, 1], [0.5, 1, 1, 1]]
        figure.savefig(io.BytesIO(), format="pdf")
    assert figure.legends[0].get_texts()[0].get_text() == "_all"


def test_latex_keeps_labels_as_text():
    rows = [{"Policy": r"[a]_b\input{x}~50%&$#^--Δ", "Gain": "-1.5 ± 0.2"}, {"Policy": "-2", "Gain": "+3.0"}]
    assert latex_table(rows).splitlines()[1:] == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"Policy & Gain \\",
        r"\hline",
        r"{[}a{]}\_b\textbackslash{}input\{x\}\textasciitilde{}50\%\&\$\#\textasciicircum{}-{}-$\Delta$ & $-$1.5 $\pm$ 0.2 \\",  # noqa: E501
        r"-2 & +3.0 \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_rates_per_hertz_and_labels_in_a_spreadsheet(tmp_path):
    report = evaluate({"=1+1": "full-power"}, instances=make_instance(**KEYS))
    assert "=1+1 & 6.00 &" in report.to_latex("bit/s/Hz")
    assert "=1+1 & 12.0 &" in report.to_latex()
    write_table(tmp_path / "links.csv", report.per_link())
    assert (tmp_path / "links.csv").read_text().splitlines()[1].startswith("'=1+1,0,0,group,")


def test_one_evaluation_writes_them_all_and_may_write_them_again(command):
    for _ in range(2):
        printed = command(f"{EVALUATE} -o l.mat --per-drop d.json --latex t.tex --sinr-cdf s.pdf --rate-cdf r.png")
        command("render --env D2DMulticastSmall-v0 -o cell.pdf")
    assert printed.startswith("| Policy")
    assert (len(read_back("l.mat")), len(read_back("d.json"))) == (2 * 3 * 9, 2 * 3)
    assert Path("t.tex").read_text().count(r"\\") == 3
    for name in ("s.pdf", "cell.pdf"):
        assert b"STIXGeneral" in Path(name).read_bytes()
        assert b"/Type3" not in Path(name).read_bytes()
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o mine.csv", "is not a file of results"),
        ("--per-drop mine.mat", "is not a file of results"),
        ("--latex mine.tex", "is not a table that d2d-gym wrote"),
        ("--sinr-cdf mine.pdf", "is not a picture"),
        ("-o new.txt", "end the name in .csv"),
        ("--rate-cdf new.svg", "end the name in .pdf"),
        ("-o new.csv --per-drop ./new.csv", "both name"),
        ("--latex --json", "cannot both print"),
        ("--unit Gbit/s", "unknown unit"),
        ("-o new.csv --drops 1000000", "use fewer drops"),
    ],
)
def test_an_output_is_refused_before_the_work(flags, message, command):
    for suffix in ("csv", "mat", "tex", "pdf"):
        Path(f"mine.{suffix}").write_text("%PDF my paper")
    assert message in command(f"{EVALUATE} {flags}", status=2).err
    assert {path.read_text() for path in Path().iterdir()} == {"%PDF my paper"}


def test_past_the_limit_the_scores_are_kept_and_the_links_are_not(monkeypatch):
    monkeypatch.setattr(running, "MAX_LINK_ROWS", 49)
    report = evaluate("greedy", drops=2)
    assert len(report.per_drop()) == 2
    with pytest.raises(InputError, match="use fewer drops"):
        report.per_link()


def test_a_sweep_in_rates_per_hertz(command):
    sweep = {"settings": {"groups": 2}, "grid": {"bandwidth_hz": [1e6, 2e6]}, "policies": ["cellular-only"], "drops": 2}
    Path("s.yaml").write_text(json.dumps(sweep))
    printed = command("sweep s.yaml -o out -j 1 --unit bit/s/Hz")
    assert "QoS bit/s/Hz" in printed
    per_hz = read_back("out/results.csv")["qos_rate_bps"][0] / 1e6
    assert Path("out/summary.tex").read_text().count(f"& {per_hz:.2f} $") == 2
    assert b"STIXGeneral" in Path("out/qos_rate.pdf").read_bytes()
