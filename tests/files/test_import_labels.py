"""A matrix's labels decide which gain is whose, and its totals are no links."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from d2d_gym import read_instances

GAIN_DB = np.array([[-60, -90.5, -100], [-80, -70, -110], [-120, -95, -50.25]])
IMPORT = "import h.csv --axes tx-rx --unit db --noise-dbm -100 --max-power-dbm 20 -o out.npz"


def imported_db():
    return 10 * np.log10(read_instances("out.npz")[0].group_to_rx[0, 0, ..., 0])


def labelled(down, across, order=(2, 0, 1)):
    return pd.DataFrame(GAIN_DB, down, across).iloc[:, list(order)]


def pivoted(names, **options):
    links = pd.DataFrame(
        [(names[j], names[i], GAIN_DB[j, i]) for j, i in np.ndindex(3, 3)], columns=["src", "dst", "g"]
    )
    return links.pivot_table("g", "src", "dst", margins=True, **options)


ABC = list("abc")
TABLES = {
    "tx and rx": labelled(["tx1", "tx2", "tx3"], ["rx1", "rx2", "rx3"]).to_csv(index_label="tx"),
    "case and zeros": labelled(["Tx 08", "Tx 09", "Tx 10"], ["8_rx", "9_rx", "10_rx"]).to_csv(),
    "numbers above words": labelled(["tx4", "tx7", "tx9"], [4, 7, 9]).to_csv(),
    "names with #": labelled(["#1", "b", "c"], ["#1", "b", "c"]).to_csv(),
    "all names with #": labelled(["#1", "#2", "#3"], ["#1", "#2", "#3"]).to_csv(index_label="#"),
    "a wrapped label": labelled(["a\nroof", "b", "c"], ["a\nroof", "b", "c"]).to_csv(),
    "printed by pandas": labelled(ABC, ABC).rename_axis(index="src", columns="dst").to_string(),
    "printed with numbers": labelled([1, 2, 3], [1, 2, 3]).to_string(),
    "printed with named numbers": labelled([1, 2, 3], [1, 2, 3]).rename_axis(index="src", columns="dst").to_string(),
    "units below the labels": labelled(ABC, ABC).to_csv().replace("\n", "\n,dB,dB,dB\n", 1),
    "labels on the right": labelled(ABC, ABC).assign(tx=ABC).to_csv(index=False),
    "remarks": labelled(ABC, ABC).assign(remarks=["roof", "", "moved"]).to_csv() + "Measured in May\n",
    "grand totals": pivoted(ABC, margins_name="Grand Total").to_csv(index_label="Row Labels"),
    "totals of numbered nodes": pivoted([1, 2, 3], margins_name="Total").to_csv(),
    "means in German": pivoted(ABC, margins_name="Gesamtergebnis").round(2).to_csv(sep=";", decimal=","),
    "sums called All": pivoted([1, 2, 3], aggfunc="sum").to_csv(),
    "a row of totals": pivoted(ABC, margins_name="Mean").iloc[:, :3].to_csv(),
    "a column of totals": pivoted(ABC, margins_name="Mean").iloc[:3].to_csv(),
    "totals first": pivoted(ABC, margins_name="Total").iloc[[3, 0, 1, 2], [3, 0, 1, 2]].to_csv(),
    "unrelated labels": labelled(ABC, list("zyx"), range(3)).to_csv(),
    "counted from 0 and from 1": labelled([0, 1, 2], [1, 2, 3], range(3)).to_csv(),
}


@pytest.mark.parametrize("name", TABLES)
def test_each_gain_goes_to_its_link(name, command):
    Path("h.csv").write_text(TABLES[name])
    assert "The links, numbered from 0" in command(IMPORT)
    assert imported_db() == pytest.approx(GAIN_DB)


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    numbers=st.lists(st.integers(0, 120), min_size=3, max_size=3, unique=True),
    order=st.permutations(range(3)),
    prefixes=st.sampled_from([("tx", "rx"), ("", ""), ("UE ", "ue-"), ("from, ", 'to "')]),
    marks=st.sampled_from([",.", ";,", "\t,", "|."]),
)
def test_the_order_of_labelled_columns_does_not_matter(numbers, order, prefixes, marks, command):
    down, across = ([f"{prefix}{number}" for number in numbers] for prefix in prefixes)
    labelled(down, across, order).to_csv("h.csv", sep=marks[0], decimal=marks[1])
    command(IMPORT)
    assert imported_db() == pytest.approx(GAIN_DB)


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        (TABLES["grand totals"], ["totals or means: 1, from line 5", "'Grand Total' is left out"]),
        (TABLES["sums called All"], ["'All', are left out as totals"]),
        (TABLES["remarks"], ["'remarks' is left out", "below the matrix: 1, from line 5"]),
        (TABLES["unrelated labels"], ["'a with z', 'b with y', 'c with x'"]),
        (
            "Hall\nrx2,rx1\n-60,-90\n# moved\n-92,-61\n",
            ["above the matrix: 1", "comments: 1", "'rx2', 'rx1'. The rows"],
        ),
    ],
)
def test_what_is_left_out_or_assumed_is_said(text, notes, command):
    Path("h.csv").write_text(text)
    said = command(IMPORT)
    assert [note for note in notes if note not in said] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (labelled(ABC, list("abd")).to_csv(), "disagree"),
        (labelled(["tx1", "tx2", "tx3"], ["rx1", "rx2", "rx4"]).to_csv(), "disagree"),
        (labelled(list("aab"), list("aab")).to_csv(), "disagree"),
        (labelled(ABC, ["", "c", "b"]).iloc[:, [2, 1, 0]].to_csv(index_label="tx"), "disagree"),
        (labelled([1, 3, 5], [2, 4, 6]).to_csv(), "labels or gains"),
        (labelled(ABC, ABC).iloc[:2].to_csv(), "2 rows of 3 cells"),
        (labelled(ABC, [1, 2, 3], range(3)).iloc[:2].to_csv(index_label="tx"), "2 rows of 3 cells"),
        (labelled(ABC, [4, 7, 9], range(3)).iloc[:2].to_csv(index_label="tx"), "2 rows of 3 cells"),
        ("a -58,4\n", "may end a label or mark decimals"),
        ("(60),(90)\n(92),(61)\n", "no row of numbers"),
        pytest.param("1,2,-60\n" * 3400, "past the limit of 3,161 links", id="many rows"),
        pytest.param("-60," * 3400, "past the limit of 3,161 links", id="many columns"),
    ],
)
def test_labels_that_do_not_fit_are_refused(text, message, command):
    Path("h.csv").write_text(text)
    assert message in command(IMPORT, status=2).err


def test_equal_gains_are_no_means_of_one_another(command):
    pd.DataFrame(np.full((3, 3), -70.0), ABC, ABC).to_csv("h.csv")
    command(IMPORT)
    assert imported_db().shape == (3, 3)
