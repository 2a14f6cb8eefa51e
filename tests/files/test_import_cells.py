"""Quotes, decimal marks and typed cells; and the account of every row and column."""

import csv
import datetime
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from d2d_gym.radio.sites.site_file import load_site

POSITIONS = "--node id --x x --y y -o site.npz"
LINKS = "--sender src --receiver dst --value gain --unit db -o site.npz"
RING = [("a", "b", -60), ("b", "c", -70), ("c", "d", -80), ("d", "a", -90)]
RING_ROWS = "".join(f"{src},{dst},{gain}\n" for src, dst, gain in RING)


def ring_db():
    gains = load_site("site.npz").gains
    assert gains.shape == (1, 4, 4)
    return (10 * np.log10(gains[0, range(4), [1, 2, 3, 0]])).round(9).tolist()


def save_workbook(name, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(name)


@pytest.mark.parametrize("first", ["day", "#"])
def test_a_line_break_in_a_header_shifts_no_column(first, command):
    rows = "".join(f"1,7,{src},{dst},{gain},\n" for src, dst, gain in RING)
    Path("l.csv").write_text(f'{first},"run\nnumber",src,dst,gain,note\n{rows}')
    assert f"not asked for: '{first}', 'run number', 'note'" in command(f"import l.csv {LINKS}")
    assert ring_db() == [-60, -70, -80, -90]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    remarks=st.lists(st.text('ab ,;|\t"\n#%', max_size=8), min_size=5, max_size=5),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_no_text_in_another_column_changes_the_gains(remarks, delimiter, quoting, command):
    rows = [
        (src, text, dst, gain) for text, (src, dst, gain) in zip(remarks, [("src", "dst", "gain"), *RING], strict=True)
    ]
    with Path("l.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(rows)
    command(f"import l.csv {LINKS}")
    assert ring_db() == [-60, -70, -80, -90]


@pytest.mark.parametrize(
    ("first", "delimiter", "flags", "expected"),
    [
        ("1.200;350,5", ";", "", [1200, 350.5]),
        ("350,5;1.200", ";", "", [350.5, 1200]),
        ("1,200;350.5", ";", "", [1200, 350.5]),
        ("1,200;0,125", ";", "", [1.2, 0.125]),
        ("1.200;1.050,5", ";", "", [1200, 1050.5]),
        ("1.200;2.000.000", ";", "", [1200, 2e6]),
        ("1.200;350", ";", "--decimal comma", [1200, 350]),
        ("1.200;350", ";", "--decimal point", [1.2, 350]),
        ("1.200;350.5", ";", "--decimal comma", [1.2, 350.5]),
        ("1.200;350", ",", "", [1.2, 350]),
        ("1.200;350", "\t", "", [1.2, 350]),
        ("－１２．５;350", ",", "", [-12.5, 350]),
    ],
)
def test_a_file_has_one_decimal_mark(first, delimiter, flags, expected, command):
    Path("p.csv").write_text(f"id;x;y\na;{first}\nb;980;10\nc;15;20\nd;400;500\n".replace(";", delimiter), "utf-8")
    command(f"import p.csv {POSITIONS} {flags}")
    assert load_site("site.npz").positions_m[0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;x;y\na;1.5;350,5\n", "'y' in line 2 holds '350,5', but 'x' in line 2 holds '1.5'; use one decimal mark"),
        ("id;x;y\na;1.200;350\n", "may mark decimals or thousands"),
        ("id\tx\ty\tz\na\t1.200\t350\t1,5\n", "may mark decimals or thousands"),
        ("id;x;y\n1;0;0\n1.000;5;5\n", "'1.000' and '1', which may be one or two"),
        ("id,x,y\n,km,km\na,1,2\n", "delete the row if it holds units"),
        ("id,x,y\na,(15),2.5\n", "give a plain number"),
    ],
)
def test_a_number_that_may_be_misread_is_refused(text, message, command):
    Path("p.csv").write_text(text)
    assert message in command(f"import p.csv {POSITIONS}", status=2).err


@pytest.mark.parametrize("flags", ["", "--decimal comma", "--decimal point"])
def test_the_numbers_of_a_workbook_have_no_decimal_mark(flags, command):
    points = [[10.125, 10.375], [19.125, 1e-7], [28.125, 24.375], [37.125, 31.375]]
    save_workbook("p.xlsx", [["id", "x", "y"], *([n, *point] for n, point in enumerate(points)), [4, "2,5", 1.125]])
    command(f"import p.xlsx {POSITIONS} {flags}")
    site = load_site("site.npz")
    assert (site.nodes, site.positions_m.tolist()) == (tuple("01234"), [*points, [2.5, 1.125]])


@pytest.mark.parametrize("cell", [True, datetime.date(2024, 5, 1)])
def test_a_switch_or_a_date_is_no_number(cell, command):
    save_workbook("p.xlsx", [["id", "x", "y"], ["a", 1, 2], ["b", cell, 2]])
    assert f"'x' in line 3 holds '{cell}'" in command(f"import p.xlsx {POSITIONS}", status=2).err


def with_sheet(change):
    save_workbook("sound.xlsx", [["src", "dst", "gain"], *RING])
    with zipfile.ZipFile("sound.xlsx") as sound, zipfile.ZipFile("l.xlsx", "w") as changed:
        for name in sound.namelist():
            changed.writestr(name, change(sound.read(name).decode()) if "sheet1" in name else sound.read(name))


@pytest.mark.parametrize(
    "rows",
    [
        '<row r="40000"><c r="ZZZ40000"><v>1</v></c></row>',
        "<row r='40000'><c s='0' r='zzz40000'><v>1</v></c></row>",
        '<row r="40000">' + "<c/>" * 999 + "<c><v>1</v></c></row>",
        '<row r="6"><c r="ZZ6"><v>1</v></c></row><row r="50000"><c r="A50000"><v>1</v></c></row>',
    ],
    ids=range(4),
)
def test_the_size_of_a_sheet_is_that_of_its_cells(rows, command):
    with_sheet(lambda xml: xml.replace("</sheetData>", f"{rows}</sheetData>"))
    assert "past the limit of 30,000,000 cells" in command(f"import l.xlsx {LINKS}", status=2).err


def test_neither_a_stated_size_nor_an_empty_cell_makes_a_sheet_large(command):
    far = '<row r="900000"><c r="XFD900000" s="0"/></row></sheetData>'
    with_sheet(lambda xml: re.sub('ref="A1:C5"', 'ref="A1:XFD900000"', xml).replace("</sheetData>", far))
    command(f"import l.xlsx {LINKS}")
    assert ring_db() == [-60, -70, -80, -90]


def test_an_ods_sheet_is_read_and_has_the_same_limit(command):
    def save(gap):
        text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        cells = ["".join(map(text.format, row)) for row in [("src", "dst", "gain"), *RING]]
        rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
        empty = f'<table:table-cell table:number-columns-repeated="{gap}"/>'
        rows += f'<table:table-row table:number-rows-repeated="{gap}">{empty}</table:table-row>'
        rows += f"<table:table-row>{empty}{text.format('stray')}</table:table-row>"
        sheet = f'<table:table table:name="links">{rows}</table:table>'
        with zipfile.ZipFile("l.ods", "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            book.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")

    save(6000)
    assert "row 6,006 and column 6,001" in command(f"import l.ods {LINKS}", status=2).err
    save(5)
    command(f"import l.ods {LINKS}")
    assert ring_db() == [-60, -70, -80, -90]


def test_every_row_and_column_of_links_is_accounted_for(command):
    rows = '# moved, "twice\nsrc,dst,gain,lqi\na,,-10,1\na,b,NA,1\n,,,9\nTotal,all,-300,1\n'
    Path("l.csv").write_text(f"Hall 3\nsrc,dst,gain,lqi\n{RING_ROWS}{rows}")
    assert command(f"import l.csv {LINKS}").splitlines()[:10] == [
        "Rows left out above the table: 1, from line 1.",
        "Columns left out, as they are not asked for: 'lqi'.",
        "Rows left out as comments: 1, from line 7. If that # or % is part of a name, put another column first.",
        "Rows left out as repeats of the header: 1, from line 8.",
        "Rows left out as totals or means: 1, from line 12. If that is a name, change it.",
        "Rows left out as they have nothing in the columns that are asked for: 1, from line 11.",
        "Short rows, whose last cells are taken as empty: 4, from line 3.",
        "Rows left out for an empty cell or NA in 'dst': 1, from line 9.",
        "Rows left out for an empty cell or NA in 'gain': 1, from line 10.",
        "4 rows give 4 links among 4 nodes.",
    ]
    assert ring_db() == [-60, -70, -80, -90]


def test_a_node_whose_name_starts_as_a_comment_does_keeps_its_links(command):
    Path("l.csv").write_text("src,dst,gain\n" + RING_ROWS.replace("a", "#1") + "#b,c,-20\n")
    assert "as comments: 1, from line 6" in command(f"import l.csv {LINKS}")
    assert ring_db() == [-60, -70, -80, -90]


def test_positions_roles_and_channels_that_are_not_used_are_counted(command):
    rows = [f"{j},{i},{k},-70\n" for k, j, i in np.ndindex(3, 5, 5) if i != j]
    Path("l.csv").write_text("src,dst,ch,gain\n" + "".join(rows))
    Path("p.csv").write_text("id,x,y\n" + "".join(f"{n},{10 * n},0\n" for n in [0, *range(6)]) + ",1,1\nMean,25,0\n")
    Path("r.csv").write_text("node,role,group\n0,bs,\n1,cu,\n2,tx,g\n3,rx,g\n")
    said = command(f"import l.csv {LINKS} --channel ch --positions p.csv {POSITIONS} --roles r.csv --as-site")
    notes = [
        "p.csv: Rows left out as totals or means: 1, from line 10",
        "p.csv: Rows left out for an empty cell or NA in 'id': 1, from line 9",
        "p.csv: Rows left out as repeats of a node's position: 1, from line 3",
        "Positions left out, as their nodes have no link: 1: '5'",
        "r.csv: Nodes that take no part, as they have no role: 1: '4'",
        "Channels left out, as the cell has only the first 1: 2",
    ]
    assert [note for note in notes if note not in said] == []


def test_positions_without_ids_are_numbered_in_order(command):
    points = [[7.0 * n, 13.0 * n % 70] for n in range(12)]
    Path("p.csv").write_text("place,x,y\n" + "".join(f",{x},{y}\n" for x, y in points) + "Average,38.5,30\n")
    assert "from 0 to 11" in command("import p.csv --x x --y y -o site.npz")
    site = load_site("site.npz")
    assert (site.nodes, site.positions_m.tolist()) == (tuple(map(str, range(12))), points)
    Path("l.csv").write_text(f"src,dst,gain\n{RING_ROWS}")
    assert "needs --node" in command(f"import l.csv {LINKS} --positions p.csv --x x --y y", status=2).err


def test_kinds_of_row_that_are_alike_are_all_used_unless_one_is_picked(command):
    rows = [f"{day},{src},{dst},{gain - loss}\n" for day, loss in [("Mon", 0), ("Tue", 3)] for src, dst, gain in RING]
    Path("l.csv").write_text("day,src,dst,gain\n" + "".join(rows))
    assert "every kind in column day are used: 'Mon', 'Tue'" in command(f"import l.csv {LINKS}")
    assert "left out by --where: 4, from line 2" in command(f"import l.csv {LINKS} --where day=Tue")
    assert ring_db() == [-63, -73, -83, -93]
    assert "8 rows give 4 links" in command(f"import l.csv {LINKS} --where day=Tue --where day=Mon")
    assert "no rows that --where keeps" in command(f"import l.csv {LINKS} --where day=Wed", status=2).err
