"""Positions over time, from SUMO's FCD XML and from tables."""

import gzip
import json
import os
import re
import subprocess
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from d2d_gym import InputError
from d2d_gym.files.importing import delimited, nodes, samples
from d2d_gym.radio.sites.site_file import load_site

FIXTURES = Path(__file__).parents[1] / "fixtures"
FCD = (FIXTURES / "fcd.xml").read_text()
"""SUMO 1.29 wrote it."""
COLUMNS = "--time t --node id --x x --y y"
DEGREES = "--time t --node id --longitude lon --latitude lat"
PARKED = "".join(f"{t},p{n},{10 * n},0\n" for t in range(6) for n in range(3))


def listed_in(xml):
    """By another parser: each vehicle's times and positions."""
    return sorted(
        (vehicle.get("id"), float(step.get("time")), float(vehicle.get("x")), float(vehicle.get("y")))
        for step in ElementTree.fromstring(xml)
        for vehicle in step.findall("vehicle")
    )


def stored_in(path="site.npz"):
    site = load_site(path)
    names = np.repeat(site.nodes, site.tracks.lengths).tolist()
    return sorted(zip(names, site.tracks.times_s.tolist(), *site.tracks.points_m.T.tolist(), strict=True))


@pytest.fixture
def imported(command):
    def run(content, flags="", status=None):
        Path("input").write_bytes(content.encode() if isinstance(content, str) else content)
        printed = command(f"import input {flags} -o site.npz", status)
        return printed if status is None else printed.err

    return run


@pytest.fixture
def limit_of_1000(monkeypatch):
    monkeypatch.setattr("d2d_gym.radio.sites.tracks.MAX_POSITIONS", 1000)
    monkeypatch.setattr(samples, "MAX_POSITIONS", 1000)


@pytest.fixture
def in_small_batches(monkeypatch):
    monkeypatch.setattr(nodes, "_BATCH_ROWS", 6)
    monkeypatch.setattr(delimited, "_CHUNK_CHARACTERS", 7)


def as_table(rows):
    return "t,id,x,y\n" + "".join(f"{t},{node},{x},{y}\n" for node, t, x, y in rows)


@pytest.mark.parametrize(
    "content",
    [
        FCD,
        gzip.compress(FCD.encode(), mtime=0),
        FCD.replace("UTF-8", "UTF-16").encode("utf-16"),
        FCD[FCD.index("<fcd-export") :],
        re.sub(r'time="(\d+).00"', lambda found: f'time="00:00:{found[1]:0>2}"', FCD),
    ],
    ids=["plain", "gzipped", "UTF-16", "bare", "clock times"],
)
def test_each_vehicles_positions_are_read_and_persons_are_counted(imported, content):
    notes = imported(content)
    assert stored_in() == listed_in(FCD)
    assert "no vehicles: 2 of <person>" in notes
    assert "9 tracks run from 0 to 11 s, up to 9 at once" in notes
    assert load_site("site.npz").tracks.station_m == pytest.approx([(1.6 + 187.7) / 2, (168.54 - 1.6) / 2])


def test_a_clock_time_may_have_days(imported):
    imported(FCD.replace('time="11.00"', 'time="1:02:03:04.5"'))
    assert load_site("site.npz").tracks.times_s.max() == 86400 + 7200 + 180 + 4.5


def test_a_table_may_be_in_any_order_and_repeat_a_row(imported):
    rows = listed_in(FCD)
    notes = imported(as_table([rows[i] for i in np.random.default_rng(0).permutation(len(rows))] + rows[:2]), COLUMNS)
    assert stored_in() == rows
    assert "repeat that of their node and time: 2." in notes


@pytest.mark.parametrize(("content", "flags"), [(FCD, ""), (as_table(listed_in(FCD)), COLUMNS)], ids=["xml", "table"])
def test_a_part_is_a_window_and_an_area(imported, content, flags):
    imported(content, f"{flags} --begin-s 3 --end-s 8 --area -5 -5 130 70 --base-station-at -20 7")
    assert stored_in() == [(n, t, x, y) for n, t, x, y in listed_in(FCD) if 3 <= t <= 8 and x <= 130 and y <= 70]
    assert load_site("site.npz").tracks.station_m.tolist() == [-20, 7]


@pytest.mark.parametrize(("step_s", "kept"), [(0.3, [1, 3, 6, 9]), (0.25, [1, 3, 5, 8, 10]), (0.1, range(1, 12))])
def test_a_step_keeps_its_first_time_and_cuts_no_track(imported, step_s, kept):
    tenths = re.sub(r'time="(\d+).00"', lambda found: f'time="{int(found[1]) / 10}"', FCD)
    for content, flags in (tenths, ""), (as_table(listed_in(tenths)), COLUMNS):
        imported(content, f"{flags} --step-s {step_s} --begin-s 0.1")
        assert [t for node, t, *_ in stored_in() if node == "west.0"] == [tenth / 10 for tenth in kept]
        assert len(load_site("site.npz").nodes) == 9


@pytest.mark.parametrize(
    ("rows", "flags", "lengths", "note"),
    [
        ("0,a,0,5\n1,a,9,5\n3,a,30,5\n4,a,40,5\n5,a,50,5", "", [2, 3], "for over 1.99 s"),
        ("0,a,0,5\n1,a,9,5\n3,a,30,5\n4,a,40,5\n5,a,50,5", "--max-gap-s 2", [5], "4 tracks"),
        ("0.2,a,0,5\n1.5,a,9,5\n2.4,a,30,5", "", [3], "4 tracks"),
        ("0,a,980,5\n1,a,999,5\n2,a,18,5", "", [2, 1], "jumps at over 150 m/s: 1, such as 'a' at 1 s"),
    ],
)
def test_a_track_ends_where_its_node_is_away_or_jumps(imported, rows, flags, lengths, note):
    assert note in imported(f"t,id,x,y\n{PARKED}{rows}", f"{COLUMNS} {flags}")
    assert load_site("site.npz").tracks.lengths.tolist() == [*lengths, 6, 6, 6]


def test_degrees_become_metres_from_the_base_station(imported):
    table = "t,id,lon,lat\n0,a,10,60\n0,b,10.002,60\n0,c,10,60.001\n"
    imported(table, f"{DEGREES} --base-station-at 10.002 60")
    tracks = load_site("site.npz").tracks
    wanted_m = [[-111.19, 0], [0, 0], [-111.19, 111.19]]
    np.testing.assert_allclose(tracks.points_m - tracks.station_m, wanted_m, atol=0.01)


def test_without_a_base_station_degrees_are_measured_from_their_middle(imported):
    table = "t,id,lon,lat\n0,a,179.998,60\n0,b,-179.999,60\n0,c,179.998,60.002\n"
    assert "at longitude 179.9995, latitude 60.001," in imported(table, DEGREES)
    tracks = load_site("site.npz").tracks
    assert tracks.station_m.tolist() == [0, 0]
    np.testing.assert_allclose(tracks.points_m, [[-83.39, -111.19], [83.39, -111.19], [-83.39, 111.19]], atol=0.01)


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("timestep_time;vehicle_id;vehicle_x;vehicle_y", "--time timestep_time --node vehicle_id --x vehicle_x"),
        ("t;car;x;y", "--time t --node car --x x --y y"),
    ],
)
def test_the_columns_are_guessed(imported, header, flags):
    assert flags in imported(f"{header}\n{PARKED.replace(',', ';')}", status=2)


IN_DEGREES = re.sub(r'\b([xy])="(.*?)"', lambda found: f'{found[1]}="{48 + float(found[2]) / 1e5}"', FCD)
BAD = {
    "entities": ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>&b;</fcd-export>', "", "line 1: it has a DOCTYPE"),
    "a DTD": (FCD.replace("<fcd-export", '<!DOCTYPE a SYSTEM "a.dtd"><fcd-export'), "", "it has a DOCTYPE"),
    "an undeclared entity": (FCD.replace("west.2", "&b;"), "", "undefined entity"),
    "cut short": (FCD[:-300], "", "cut short or damaged .* --end-s below 11"),
    "cut short, gzipped": (gzip.compress(FCD.encode(), mtime=0)[:-20], "", "cut short or damaged .* --end-s below"),
    "an unknown encoding": (FCD.replace("UTF-8", "abc"), "", "unknown encoding"),
    "degrees": (IN_DEGREES, "", "without --fcd-output.geo"),
    "another output": (FCD.replace("fcd-export", "emission-export"), "", "holds <emission-export>, not <fcd-export>"),
    "persons alone": (FCD.replace("<vehicle", "<person"), "", "it has no vehicles"),
    "no x": (FCD.replace('x="22.69"', ""), "", "line 35, at 1 s: a <vehicle> has id='east.0', x=None"),
    "NaN": (FCD.replace('x="22.69"', 'x="nan"'), "", "x='nan'"),
    "no time": (FCD.replace('time="3.00"', 'time="inf"'), "", "has the time 'inf'; give seconds"),
    "time goes back": (FCD.replace('time="3.00"', 'time="1"'), "", "at 2 s: the next <timestep> has the time 1;"),
    "twice at once": (FCD.replace("west.2", "west.1"), "", "'west.1' has two positions at 6 s"),
    "outside a timestep": ("<fcd-export><vehicle/></fcd-export>", "", "no <vehicle> within <fcd-export>"),
    "a long tag": (gzip.compress(b"<fcd-export a='" + b"a" * 5_000_000, mtime=0), "", "far longer, deeper"),
    "deep tags": ("<fcd-export>" + "<a>" * 2000, "", "far longer, deeper"),
    "an empty window": (FCD, "--begin-s 50", "no position in the part"),
    "a step of 0": (FCD, "--step-s 0", "--step-s cannot be 0"),
    "a place that is NaN": (FCD, "--base-station-at 0 nan", "--base-station-at cannot be"),
    "latitude first": ("t,id,lon,lat\n0,a,10,60\n", f"{DEGREES} --base-station-at 60 10", "km .* longitude first"),
    "columns of XML": (FCD, "--x x", "--x has no effect on SUMO's XML"),
    "too few": (FCD, "--area 0 5 9 30", "3 nodes at once, but it has 1"),
    "no --node": (f"t,id,x,y\n{PARKED}", "--time t --x x --y y", "needs --node"),
    "no --time": (f"t,id,x,y\n{PARKED}6,p0,1,1", "--node id --x x --y y", "two positions.* with --time"),
    "an empty time": (f"t,id,x,y\n{PARKED},p0,1,1", COLUMNS, "'t' in line 20 is empty or too large; give seconds"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_file_or_flag_is_refused_with_its_cause(imported, case):
    content, flags, message = BAD[case]
    assert re.search(message, imported(content, flags, status=2))
    assert not Path("site.npz").exists()


def test_a_file_that_is_cut_short_is_read_up_to_an_earlier_end(imported):
    imported(FCD[:-300], "--end-s 10")
    assert stored_in() == [row for row in listed_in(FCD) if row[1] <= 10]


def test_the_limit_is_met_before_the_rest_is_read_and_a_part_needs_little_memory(imported, limit_of_1000):
    vehicles = "".join(f'<vehicle id="{n}" x="{n}" y="0" type="{"t" * 500}"/>' for n in range(20))
    steps = "".join(f'<timestep time="{t}">{vehicles}</timestep>' for t in range(1000))
    packed = gzip.compress(f"<fcd-export>{steps}</fcd-export>".encode(), 1)
    assert re.search(r"at \d\d s: it passes the limit of 1,000 positions; take a part", imported(packed, status=2))
    tracemalloc.start()
    imported(packed, "--step-s 20")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(stored_in()) == 1000
    assert peak < len(steps) / 4


@pytest.mark.parametrize("order", ["by time", "by node", "shuffled"])
def test_a_table_past_the_limits_is_thinned_in_little_memory(imported, monkeypatch, limit_of_1000, order):
    monkeypatch.setattr(nodes, "_BATCH_ROWS", 500)
    monkeypatch.setattr(delimited, "_CHUNK_CHARACTERS", 10_000)
    monkeypatch.setattr("d2d_gym.files.importing.rows.MAX_TABLE_BYTES", 1000)
    rows = [(f"n{n}", t, t + n / 4, n) for t in range(1000) for n in range(20)]
    if order != "by time":
        rows = sorted(rows) if order == "by node" else [rows[i] for i in np.random.default_rng(0).permutation(20_000)]
    text = as_table(rows).replace("\n", f",{'t' * 500}\n")
    packed = gzip.compress(text.encode(), 1)
    assert COLUMNS in imported(packed, status=2)
    assert "limit of 1,000 positions; take a part" in imported(packed[:-20], COLUMNS, status=2)
    tracemalloc.start()
    imported(packed, f"{COLUMNS} --step-s 20")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert stored_in() == sorted(row for row in rows if row[1] % 20 == 0)
    assert peak < len(text) / 4


@pytest.mark.parametrize("flags", ["", "--step-s 4", "--step-s 3 --begin-s 2 --area -5 -5 130 170"])
def test_xml_and_its_table_in_any_order_give_one_site(imported, in_small_batches, flags):
    imported(FCD, flags)
    wanted = dict(np.load("site.npz"))
    for rows in listed_in(FCD)[::-1], sorted(listed_in(FCD), key=lambda row: row[1]):
        imported(as_table(rows), f"{COLUMNS} {flags}")
        np.testing.assert_equal(dict(np.load("site.npz")), wanted)


@pytest.mark.parametrize(("end", "encoding"), [("\r\n", "utf-16"), ("\r\r\n", "utf-8"), ("\r", "cp1252")])
def test_batches_share_their_notes_and_line_numbers(imported, in_small_batches, end, encoding):
    text = "t;id;x;y\n" + "9;;;\n" * 7 + PARKED.replace(",", ";") + "0;é;0,5;1.200\n" + "#1;p0;5;5\n" * 13 + "9;;;\n"
    notes = imported(text.replace("\n", end).encode(encoding), COLUMNS)
    assert stored_in() == [*((f"p{n}", t, 10 * n, 0) for n in range(3) for t in range(6)), ("é", 0, 0.5, 1200)]
    assert "NA in 'id': 8, from line 2." in notes
    assert "as comments: 13, from line 28." in notes


def test_a_decimal_mark_holds_for_later_batches(imported, in_small_batches):
    imported(f"t;id;x;y\n0;a;0,5;0\n{PARKED.replace(',', ';')}0;b;1.200;0\n", COLUMNS)
    assert stored_in()[:2] == [("a", 0, 0.5, 0), ("b", 0, 1200, 0)]


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("0,a,0.5,0", '1,a,"0,5",0', "line 219 holds '0,5', but 'x' in line 2 holds '0.5'; use one decimal mark"),
        ("0,a,1.200,0", '1,a,"350,5",0', "line 219 holds '350,5', but .* '1.200'.* unless --decimal is comma"),
        ("0,a,0,0", "1,a,0,5,0", "line 219 has more cells"),
        ("0,a,0,0", "1,a,3", "'y' in line 219 is empty"),
        ("0,a,0,0", "1;a;3;4", "'t' in line 219 holds '1;a;3;4'"),
        ("0,a,0,0", "id,t,x,y", "in line 219 holds 'x'"),
        ("0,a,0,0", '1,"a,3,4', "quote in line 219 is never closed"),
        ("0,a,0,0", "1,a,\0\0,4", "no table of text"),
        ("0,a,0,0", "0,a,1,0", "'a' has two positions at 0 s"),
        ("0,1,0,0", "1,1.000,1,0", "the names '1.000' and '1'"),
    ],
)
def test_a_later_batch_that_differs_is_refused(imported, in_small_batches, first, last, message):
    assert re.search(message, imported(f"t,id,x,y\n{first}\n{PARKED * 12}{last}\n", COLUMNS, status=2))


def test_names_that_all_start_as_comments_do_are_read_unless_others_follow(imported, in_small_batches):
    text = "id,t,x,y\n" + "".join(f"#{n},{t},{10 * n},0\n" for t in range(6) for n in range(3))
    imported(text, COLUMNS)
    assert len(stored_in()) == 18
    assert "line 20 is the first row that does not start with #" in imported(f"{text}a,0,0,0", COLUMNS, status=2)


def test_only_a_site_with_times_is_written_as_version_2(imported):
    imported(FCD)
    assert np.load("site.npz")["format_version"] == 2
    imported(f"t,id,x,y\n{PARKED}0,d,5,5", "--node id --x x --y y")
    assert np.load("site.npz")["format_version"] == 1


def test_a_site_file_of_version_2_opens():
    assert stored_in(FIXTURES / "site-v2.npz") == listed_in(FCD)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"track_times_s": np.zeros(76)}, "times of a track must rise"),
        ({"track_lengths": np.full(9, 2)}, "track_times_s cannot be"),
        ({"track_lengths": np.full(9, 10**6)}, "limit of 5,000,000 positions"),
        ({"base_station": 0}, "no key 'base_station'"),
        ({"format_version": 3}, "upgrade d2d-gym"),
    ],
)
def test_a_damaged_site_is_refused(tmp_path, changes, message):
    np.savez(tmp_path / "site.npz", **dict(np.load(FIXTURES / "site-v2.npz")) | changes)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.npz")


@pytest.mark.slow
@pytest.mark.skipif("SUMO_HOME" not in os.environ, reason="needs SUMO, as .ci/requirements-sumo.txt says")
def test_what_sumo_writes_is_read_and_played(command):
    def run(program, flags):
        subprocess.run([Path(os.environ["SUMO_HOME"], "bin", program), "-X", "never", *flags.split()], check=True)

    ends = ("A0B0", "C1C2"), ("C2B2", "A1A0"), ("B0B1", "B2A2"), ("A1B1", "C1C0")
    flows = "".join(f'<flow id="{a}" from="{a}" to="{b}" end="100" period="3"/>' for a, b in ends)
    Path("routes.xml").write_text(f"<routes>{flows}</routes>")
    run("netgenerate", "--grid --grid.number 3 --grid.length 200 -o net.xml")
    for output in "fcd.xml.gz", "clock.xml -H", "fcd.csv":
        run("sumo", f"-n net.xml -r routes.xml --end 150 --step-length 0.5 --no-step-log --fcd-output {output}")
    wanted = listed_in(gzip.decompress(Path("fcd.xml.gz").read_bytes()))
    assert len(wanted) > 10_000
    guessed = re.search("`d2d-gym import (.*) -o", command("import fcd.csv -o site.npz", status=2).err)[1]
    for given in guessed, "clock.xml", "fcd.xml.gz":
        command(f"import {given} -o site.npz")
        assert stored_in() == wanted
    play = "evaluate --policy greedy --drops 3 --json --env-kwargs site:site.npz mobility:true"
    assert json.loads(command(play))["greedy"]["qos_rate_bps"] > 0
