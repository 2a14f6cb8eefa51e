"""What `import` advises is followed here, and the commands that it prints are run."""

import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from d2d_cli import main
from d2d_gym import Scenario, draw, read_instances
from d2d_gym.radio.plausibility import warn_about
from d2d_gym.radio.sites.site_file import load_site

TERMS = "--noise-dbm -100 --max-power-dbm 20"
LINKS = "--sender src --receiver dst --value gain --unit db"
RING = pd.DataFrame({"src": list("abcd"), "dst": list("bcda"), "gain": [-60, -70, -80, -90]})


def ring_db(name="site.npz"):
    gains = load_site(name).gains
    assert gains.shape == (1, 4, 4)
    return (10 * np.log10(gains[0, range(4), [1, 2, 3, 0]])).round(9).tolist()


def paste(line, capsys):
    """Run a printed command as a shell would, and return what it prints."""
    words = shlex.split(line, comments=True)
    status = main(words[1:])
    printed = capsys.readouterr()
    assert (words[0], status) == ("d2d-gym", 0), printed.err
    return printed.out


def test_an_array_of_seven_axes(command):
    gains = 1e-9 * np.arange(1, 73.0).reshape(2, 3, 1, 3, 1, 1, 4)
    np.save("h.npy", gains)
    line = f"import h.npy --unit linear {TERMS} -o out.npz"
    command(f"{line} {re.search('as in (.*)', command(f'{line} --axes tx-rx', status=2).err)[1]}")
    assert np.array_equal(read_instances("out.npz")[0].group_to_rx[5, 0, ..., 0], gains[1, :, 0, :, 0, 0, 1])
    command(f"{line} --axes instance-rx-instance-tx-instance-instance-channel")
    assert np.array_equal(read_instances("out.npz")[0].group_to_rx[1, 2, ..., 0], gains[1, :, 0, :, 0, 0, 2].T)


def test_a_site_of_three_nodes(command):
    RING[:2].to_csv("l.csv", index=False)
    refusal = command(f"import l.csv {LINKS} -o out.npz", status=2).err
    assert "has 3 nodes, but a site needs 4" in refusal and "give --roles, and the noise and power" in refusal
    Path("roles.csv").write_text("node,role,group\nb,tx,g\na,rx,g\nc,rx,g\n")
    command(f"import l.csv {LINKS} -o out.npz --roles roles.csv {TERMS}")
    assert read_instances("out.npz")[0].own.ravel() == pytest.approx([1e-6, 1e-7], rel=1e-12)


def test_an_empty_channel_column(command):
    RING.assign(ch="").to_csv("l.csv", index=False)
    refusal = command(f"import l.csv {LINKS} --channel ch -o site.npz", status=2).err
    assert "'ch' has no values; leave out --channel" in refusal
    command(f"import l.csv {LINKS} -o site.npz")
    assert ring_db() == [-60, -70, -80, -90]


@pytest.mark.parametrize("flags", ["--roles roles.csv --as-site", "--missing-gain-db -100"])
def test_a_sparse_site(flags, command, caplog):
    def warning():
        caplog.clear()
        warn_about("the drops", [draw(Scenario(site="site.npz"), range(8))], drawn=True)
        return caplog.text

    pd.DataFrame({"src": range(60), "dst": range(1, 61), "gain": -70}).to_csv("l.csv", index=False)
    Path("roles.csv").write_text("node,role,group\n0,bs,\n1,cu,\n5,tx,g\n6,rx,g\n")
    command(f"import l.csv {LINKS} -o site.npz")
    assert all(flag in warning() for flag in re.findall(r"--\S+", flags))
    command(f"import l.csv {LINKS} -o site.npz {flags}")
    assert warning() == ""
    assert load_site("site.npz").gains[0, 7, 8] == pytest.approx(1e-7, rel=1e-12)


def test_more_cus_than_channels(command):
    pd.concat([RING.assign(ch=1), RING.assign(ch=2, src=list("efef"))]).to_csv("l.csv", index=False)
    roles = "node,role,group\na,bs,\ne,tx,g\nf,rx,g\nb,cu,\nc,cu,\n"
    for flags in ("--as-site -o site.npz", f"{TERMS} -o cell.npz"):
        line = f"import l.csv {LINKS} --channel ch --roles roles.csv {flags}"
        Path("roles.csv").write_text(roles + "d,cu,\n")
        assert "give the roles fewer CUs" in command(line, status=2).err
        Path("roles.csv").write_text(roles)
        command(line)


@pytest.mark.parametrize("delimiter", ["\t", " ", ","])
@pytest.mark.parametrize("other", ["noise,{},-105.3,4.0", "noise,{},-105,-4", "place,{},20,30", "place,{},20,30,1.5"])
def test_two_kinds_of_row(other, delimiter, command):
    rows = [f"gain,{n},{n % 4 + 1},{-50 - 10 * n}" for n in range(1, 5)] + [other.format(n) for n in range(1, 5)]
    Path("l.txt").write_text("\n".join(rows).replace(",", delimiter))
    line = "import l.txt --no-header --sender 2 --receiver 3 --value 4 --unit db -o site.npz"
    refusal = command(line, status=2).err
    assert "column 1 holds several kinds of row" in refusal
    command(f"{line} {re.search('`(.*)`', refusal)[1]}")
    assert ring_db() == [-60, -70, -80, -90]


def test_decimal_for_the_positions_leaves_the_links_alone(command):
    RING.assign(gain=RING.gain - 0.125).to_csv("l.csv", index=False)
    Path("p.csv").write_text("id;x;y\na;1,250;0\nb;10;0\nc;20;0\nd;30;0\n")
    line = f"import l.csv {LINKS} --positions p.csv --node id --x x --y y -o site.npz"
    command(f"{line} {re.search('add (.*) for decimals', command(line, status=2).err)[1]}")
    assert (ring_db()[0], load_site("site.npz").positions_m[0, 0]) == (-60.125, 1.25)


def test_no_flag_is_advised_for_a_file_that_it_would_not_reach(command):
    RING.to_csv("l.csv", index=False)
    Path("roles.csv").write_text("a\nb\n")
    refusal = command(f"import l.csv {LINKS} --roles roles.csv --as-site -o site.npz", status=2).err
    assert "give it a header" in refusal and "--no-header" not in refusal


NAMES = ["#", "a #2", "007", "1e3", "true", "null", "a,b", "a: b", "it's", '"a"', "[a]", "{a}", "-a", "~a", "*a", "é"]


@pytest.mark.parametrize("name", NAMES)
def test_the_commands_that_are_printed_run_whatever_the_names(name, command, capsys):
    columns = {"src": f"{name} src", "dst": f"dst {name}", "gain": f"{name} gain in dB"}
    node = "none" if name == "null" else name  # null is no name
    RING.replace("a", node).rename(columns=columns).to_csv(f"{name}.csv", index=False)
    assert main(["solve", f"./{name}.csv"]) == 2
    said = paste(re.search("`(.*)`", capsys.readouterr().err)[1], capsys)
    site = load_site(f"./{name}-imported.npz")
    assert 10 * np.log10(site.gains[0, site.nodes.index(node), site.nodes.index("b")]) == pytest.approx(-60)
    assert "greedy" in paste(said.splitlines()[-1].replace("search ia-stim", "greedy --drops 2"), capsys)


@pytest.mark.parametrize("name", ["a #2", "-a", "~a"])
def test_the_commands_for_an_array_run_too(name, command, capsys):
    with h5py.File(f"{name}.h5", "w") as file:
        file[name] = [[1e-6, 1e-9], [2e-9, 3e-6]]
    assert main(["solve", f"./{name}.h5"]) == 2
    said = paste(re.search("`(.*)`", capsys.readouterr().err)[1], capsys)
    assert read_instances(f"./{name}-imported.npz")[0].own.ravel().tolist() == [1e-6, 3e-6]
    paste(said.splitlines()[-1] + " --policy greedy", capsys)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("x,y\n0,0\n9,0\n0,9\n9,9\n", "--x x --y y -o"),
        ("x,y,z\n0,0,1\n9,0,1\n0,9,1\n9,9,1\n", "t.csv --x x --y y -o"),
        ("#,x,y\n1,0,0\n2,9,0\n3,0,9\n4,9,9\n", "--node '#' --x x --y y -o"),
        (RING.to_csv(index=False, header=False), "--no-header --sender 1 --receiver 2 --value 3 --unit db"),
    ],
)
def test_the_line_for_a_table_without_ids_or_a_header(text, flags, command, capsys):
    Path("t.csv").write_text(text)
    line = re.search("`(.*)`", command("import t.csv -o site.npz", status=2).err)[1]
    assert flags in line
    paste(line, capsys)
    assert len(load_site("t-imported.npz").nodes) == 4
