import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from d2d_gym import Scenario, draw, read_instances
from d2d_gym.files.importing import columns, rows
from d2d_gym.radio.sites.site_file import load_site

TABLE = "src,dst,note,rssi\nn1,n2,x,-60.5\nn2,n1,,-70\nn1,n10,y,-80\nn10,né,z,-90\n"
LINKS = "--sender src --receiver dst --value rssi --unit received-dbm --tx-power-dbm 10"
NONE = -np.inf
GAIN_DB = np.array(
    [[NONE, -70.5, -90, NONE], [-80, NONE, NONE, NONE], [-90, NONE, NONE, -100], [NONE, NONE, -100, NONE]]
)
ROLES = "node,role,group\n0,base station,\n2,CU,\n1,cu,\n3,transmitter,b\n5,receiver,b\n4,tx,a\n6,rx,a\n5,rx,a\n"


def workbook(*sheet_names, stray=None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name in sheet_names:
        sheet = book.create_sheet(name)
        sheet.append(["Campaign 3"])
        for row in [line.split(",") for line in TABLE.splitlines()]:
            sheet.append([*row[:3], row[3] if row[3] == "rssi" else float(row[3])])
        if stray:
            sheet[stray] = "x"
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "plain": TABLE.encode(),
    "BOM and CRLF": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 and tabs": TABLE.replace(",", "\t").encode("utf-16"),
    "Windows-1252": TABLE.encode("cp1252"),
    "a stray byte": TABLE.encode().replace(b",y,", b",\x81,"),
    "hard spaces": TABLE.replace("n1,n2", "\xa0n1\u200b,n2\xa0").encode(),
    "JSON of the columns": ('{"columns": ["t", "src", "dst", "rssi", "lqi"]}\n\n' + TABLE).encode(),
    "comment of the columns": ("# Has: time, src, dst, rssi\n\n" + TABLE.replace(",", ";")).encode(),
    "rows commented out": (TABLE + "#n1,n2,,-20\n% n1,n2,,-20\nNA,n2,,-20\n").encode(),
    "gzip": gzip.compress(TABLE.encode()),
    "Excel": workbook("links"),
    "title": ("src and dst and rssi of 3 May, 2024\n\n" + TABLE).encode(),
    "JSON above": ('{"site": "hall", "columns": ["src", "dst"], "tx": 10}\n' + TABLE).encode(),
    "semicolons": ("sep=;\n" + TABLE.replace(",", ";").replace(".", ",")).encode(),
    "quoted decimal comma": TABLE.replace("-60.5", '"-60,5"').encode(),
    "blanks": TABLE.replace(",,", ",w,").replace(",", "   ").replace("src", "# src").encode(),
    "padding and case": TABLE.replace(",", " , ").replace("rssi", "RSSI").encode(),
    "minus signs": TABLE.replace("-", "−").encode(),
    "empty cells": (TABLE + ",,,\nn1,n2,,\nn1,,,-10\nn9,n2,,N/A\n\n# the end, at last\n").encode(),
    "two files in one": (TABLE + TABLE).encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_as_people_save_it(variant, command):
    Path("links.csv").write_bytes(VARIANTS[variant])
    command(f"import links.csv {LINKS} -o site.npz")
    site = load_site("site.npz")
    assert site.nodes == ("n1", "n2", "n10", "né")
    assert site.gains[0] == pytest.approx(10 ** (GAIN_DB / 10), rel=1e-12, abs=0)


def test_repeated_and_missing_links(command):
    Path("l.csv").write_text("1,2,11,1e-6\n1.0,2,11,2e-6\n1,2,11,9e-6\n1,3,9,1e-7\n3,1,11,3e-7\n2,4,9,5e-8\n")
    line = "import l.csv --no-header --sender 1 --receiver 2 --channel 3 --value 4 --unit linear -o site.npz"
    said = command(line)
    assert "6 rows give 4 links among 4 nodes, on the channels 9, 11." in said
    assert "mean of their linear gains: 1." in said
    assert "a gain of 0: 12." in said
    gains = load_site("site.npz").gains
    assert [gains[1, 0, 1], gains[1, 1, 0], gains[0, 0, 1]] == pytest.approx([4e-6] * 3, rel=1e-12)
    assert [gains[0, 2, 0], gains[1, 0, 2], gains[0, 0, 3]] == [1e-7, 3e-7, 0]
    command(f"{line} --repeats median --no-fill --missing-gain-db -120")
    gains = load_site("site.npz").gains
    assert [gains[1, 0, 1], gains[1, 1, 0], gains[1, 1, 1]] == pytest.approx([2e-6, 1e-12, 0], rel=1e-12, abs=0)


def test_the_power_sent_may_be_a_column_and_pairs_make_a_unicast_instance(command):
    Path("l.csv").write_text("tx,rx,sent,got\n0,0,10,-50\n0,1,0,-90\n1,1,20,-50\n")
    flags = "--sender tx --receiver rx --value got --unit received-dbm --tx-power-dbm sent"
    command(f"import l.csv {flags} --pairs --noise-w 1e-13 --max-power-w 0.1 -o c.json")
    assert read_instances("c.json")[0].group_to_rx.ravel() == pytest.approx([1e-6, 1e-9, 0, 1e-7], rel=1e-12, abs=0)
    assert "add --pairs" in command(f"import l.csv {flags} -o s.npz", status=2).err


def numbered_links():
    """The gain from node j to node i on channel k is the digits 1kji, times 1e-12."""
    rows = [(j, i, k, (1000 + 100 * k + 10 * j + i) * 1e-12) for k, j, i in np.ndindex(3, 7, 7) if i != j]
    pd.DataFrame(rows, columns=["a", "b", "k", "g"]).to_csv("l.csv", index=False)
    Path("roles.csv").write_text(ROLES)
    return "import l.csv --sender a --receiver b --channel k --value g --unit linear --roles roles.csv"


def test_roles_from_a_file_give_an_instance_or_a_site(command):
    said = command(f"{numbered_links()} --noise-dbm -100 --max-power-dbm 0 --min-sinr-db 3 -o cell.mat")
    assert "The CUs, numbered from 0, are sent by 2, 1." in said
    (cell,) = read_instances("cell.mat")
    assert (1e12 * cell.cu_to_bs[0]).round().tolist() == [1020, 1110]
    assert (1e12 * cell.group_to_bs[0]).round().tolist() == [[1030, 1040], [1130, 1140]]
    assert (1e12 * cell.cu_to_rx[0, 1]).round().tolist() == [[1115, 0], [1116, 1115]]
    assert (1e12 * cell.group_to_rx[0, 0, 1]).round().tolist() == [[1045, 0], [1046, 1045]]
    assert cell.limits.cu_min_sinr == cell.limits.group_min_sinr == pytest.approx(10**0.3)
    command(f"{numbered_links()} --as-site -o site.npz")
    assert draw(Scenario(site="site.npz", fading="none"), [0]).gains == pytest.approx(cell.gains, rel=1e-6, abs=0)


def test_roles_without_cus(command):
    line = numbered_links()
    Path("roles.csv").write_text("node,role,group\n3,tx,b\n5,rx,b\n")
    command(f"{line} --noise-dbm -100 --max-power-dbm 0 -o cell.npz")
    (cell,) = read_instances("cell.npz")
    assert (1e12 * cell.own).round().ravel().tolist() == [1035, 1135, 1235]
    assert not cell.has_cu.any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6,rx", "9,rx", "line 8: unknown node '9'"),
        ("6,rx", "6,listener", "unknown role"),
        ("6,rx", "3,rx", "has a role already"),
        ("6,rx,a", "6,rx,", "need a group"),
        ("4,tx", "4,rx", "group 'a' needs one transmitter"),
        ("0,base station,\n", "", "0 base stations"),
    ],
)
def test_mistakes_in_roles(old, new, message, command):
    line = numbered_links()
    Path("roles.csv").write_text(ROLES.replace(old, new))
    assert message in command(f"{line} --as-site -o site.npz", status=2).err


def test_positions_take_any_path_loss(command):
    Path("p.csv").write_text("id;east;north\n0;1000;2000\n1;1100;2000\n3;1000;2300\n5;1000;2310,0\n0;1000;2000\n")
    Path("roles.csv").write_text("node,role,group\n0,bs,\n1,cu,\n3,tx,g\n5,rx,g\n")
    command("import p.csv --node id --x east --y north --roles roles.csv -o site.npz")
    for preset, losses_db in ("paper", [87.3, 105.76, 104.48, 51.3]), ("macro-d2d", [90.5, 128.51, 108.44, 68]):
        gains = draw(Scenario(site="site.npz", path_loss=preset, shadowing_db=0, fading="none"), [0]).gains
        assert -10 * np.log10(gains.ravel()) == pytest.approx(losses_db, abs=0.01)


@pytest.mark.parametrize(("last", "message"), [("a,0,1", "in lines 2 and 4"), ("c,,1", "'x' in line 4 is empty")])
def test_mistakes_in_positions(last, message, command):
    Path("p.csv").write_text(f"id,x,y\na,0,0\nb,3,4\n{last}\n")
    assert message in command("import p.csv --node id --x x --y y -o site.npz", status=2).err


def test_degrees_are_not_taken_for_metres(command):
    Path("p.csv").write_text("id,lon,lat\na,11.571,48.13\nb,11.572,48.131\nc,11.57,48.132\nd,11.573,48.13\n")
    assert "--longitude" in command("import p.csv --node id --x lon --y lat -o site.npz", status=2).err
    assert "--node id --longitude lon --latitude lat" in command("solve p.csv", status=2).err


def test_numbers_as_ids_and_channels(command):
    rows = [(1, 2, 2.41, -1), (10, 2, 2.405, -2), (3, 1, 2.42, -3)]
    np.savetxt("l.txt", rows, header="a b f g")
    command(
        "import l.txt --sender a --receiver b --channel f --value g --unit db --base-station 1.00 -o s.npz --no-fill"
    )
    site = load_site("s.npz")
    assert (site.nodes, site.base_station) == (("1", "2", "3", "10"), 0)
    assert 10 * np.log10(site.gains.max(axis=(1, 2))) == pytest.approx([-2, -1, -3])


def test_one_workbook_holds_links_and_roles(command):
    line = numbered_links()
    with pd.ExcelWriter("all.xlsx") as book:
        for name in ("roles", "l"):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=name, index=False)
    command(f"{line} --as-site -o a.npz")
    command(f"{line.replace('l.csv', 'all.xlsx').replace('roles.csv', 'all.xlsx')} --as-site -o b.npz")
    first, second = (draw(Scenario(site=name), [0]).gains for name in ("a.npz", "b.npz"))
    assert np.array_equal(first, second)


def test_rows_that_stray_quotes_swallow_get_a_warning(command):
    Path("links.csv").write_text(TABLE + 'n2,n10,"5 ant,-70\nn2,né,,-70\nn1,né,"6 ant,-70\n')
    assert "2 lines are read as parts of quoted" in command(f"import links.csv {LINKS} -o site.npz", status=0).err


def test_degrees_become_metres(command):
    Path("p.csv").write_text("id,lon,lat\na,179.9995,60\nb,-179.9995,60\nc,179.9995,60.001\nd,179.9995,59.999\n")
    command("import p.csv --node id --longitude lon --latitude lat --base-station a -o site.npz")
    points_m = load_site("site.npz").positions_m
    assert (points_m[1:3] - points_m[0]).ravel() == pytest.approx([55.6, 0, 0, 111.2], abs=0.05)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (TABLE.replace("rssi", "rssi_dbm"), "", "did you mean 'rssi_dbm'"),
        (TABLE.replace("note", "rssi"), "", "has 'rssi' twice"),
        (TABLE.replace("-80", "-80,5"), "", "line 4 has more cells"),
        (TABLE.replace("-80", "-80" + ",5" * 9), "", "line 4 has more cells"),
        (TABLE.replace("-80", '"-80,5"'), "", "use one decimal mark"),
        (TABLE.replace("-80", "weak"), "", "'rssi' in line 4 holds 'weak'"),
        (TABLE.replace("-80", "127"), "", "line 4 holds 127"),
        (TABLE.replace("y", '"y'), "", "never closed"),
        (TABLE.partition("\n")[2], "", "--no-header"),
        (TABLE.partition("\n")[0], "", "no rows"),
        (TABLE.replace(",", " "), "", "line 3 has fewer cells"),
        (TABLE, "--pairs --noise-w 1 --max-power-w 1", "no row from 'n1' to itself"),
        (TABLE, "--noise-dbm -100", "a setting of the environment"),
        (TABLE, "--base-station n3", "unknown node 'n3'"),
        (TABLE, "-o site.json", "a site is an .npz file"),
        (workbook("May", "June"), "", "pick one with --sheet"),
        (workbook("May", stray="XFD100000"), "", "row 100,000 and column 16,384"),
        (gzip.compress(TABLE.encode())[:-9], "", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "", "no table of text"),
    ],
    ids=range(19),
)
def test_what_cannot_be_read_is_named(content, flags, message, command):
    Path("links.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    assert message in command(f"import links.csv {LINKS} -o site.npz {flags}", status=2).err
    assert not Path("site.npz").exists()


def test_the_limits(command, monkeypatch):
    Path("links.csv").write_text(TABLE + "".join(f"a{i},b{i},,-70\n" for i in range(2600)))
    assert "past the limit of 5,000" in command(f"import links.csv {LINKS} -o site.npz", status=2).err
    monkeypatch.setattr(columns, "MAX_ROWS", 100)
    assert "2,604 rows, past the limit" in command(f"import links.csv {LINKS} -o site.npz", status=2).err
    monkeypatch.setattr(rows, "MAX_TABLE_BYTES", 10_000)
    Path("links.csv").write_bytes(gzip.compress(b" " * 20_000))
    assert "once unpacked" in command(f"import links.csv {LINKS} -o site.npz", status=2).err


def test_a_likely_slip_of_unit_gets_a_warning(command):
    Path("links.csv").write_text(TABLE)
    line = "import links.csv --sender src --receiver dst --value rssi --unit loss-db -o site.npz"
    assert "is --unit loss-db right" in command(line, status=0).err
