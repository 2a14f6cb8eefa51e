"""Make an instance file from a gain matrix, or a site from a table of links or positions or from SUMO's output."""

import argparse

from .flags import add_pairs

UNITS = ("linear", "db", "loss-db", "amplitude", "received-dbm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="an array in .npy, .npz, .mat, .h5 or .json; a CSV or Excel table; or SUMO's FCD XML. Text may be gzipped",
    )
    add("-o", "--output", required=True, metavar="FILE", help="instances as .json, .npz or .mat; a site as .npz")
    add("--unit", type=str.lower, choices=UNITS, help="of the values; an amplitude may be complex, and is squared")
    add("--tx-power-dbm", metavar="DBM", help="with received-dbm: the power that was sent, or the column that has it")
    add("--sheet", metavar="NAME", help="of a workbook that has several")
    add("--decimal", type=str.lower, choices=("point", "comma"), help="the decimal mark, where 1,234 leaves it open")

    add = parser.add_argument_group("A matrix of unicast links, which gives instances").add_argument
    add("--axes", help="in the array's order: tx-rx, rx-tx, or with instance and channel, as in tx-rx-instance")
    add("--variable", metavar="NAME", help="of a file with several; STRUCT.FIELD in .mat, GROUP/NAME in .h5")

    add = parser.add_argument_group("A table with a row per link, which gives a site").add_argument
    add("--sender", metavar="COLUMN")
    add("--receiver", metavar="COLUMN")
    add("--value", metavar="COLUMN", help="the gain, loss or received power")
    add("--channel", metavar="COLUMN", help="without it, a link's gain holds on every channel")
    add("--no-header", action="store_true", help="columns are given by their numbers, from 1")
    add("--where", action="append", metavar="COLUMN=VALUE", help="read only such rows of FILE; it may be repeated")
    add("--repeats", choices=("mean", "median"), help="of the linear gains of a link with several rows (default: mean)")
    add("--no-fill", action="store_true", help="a missing link does not borrow from its reverse or other channels")
    add("--missing-gain-db", type=float, metavar="DB", help="of the links that stay missing (default: unheard)")
    add("--pairs", action="store_true", help="sender k and receiver k are a unicast link; this gives an instance")

    add = parser.add_argument_group("A table with a row per node: FILE itself, or beside a table of links").add_argument
    add("--positions", metavar="FILE", help="the table of nodes, if FILE is one of links")
    add("--node", metavar="COLUMN", help="without it, the rows of FILE are numbered from 0")
    add("--x", metavar="COLUMN", help="in metres")
    add("--y", metavar="COLUMN")
    add("--longitude", metavar="COLUMN", help="in degrees, in place of --x and --y")
    add("--latitude", metavar="COLUMN")

    add = parser.add_argument_group("Positions over time: SUMO's FCD XML, or such a table with --time").add_argument
    add("--time", metavar="COLUMN", help="in seconds; the table has a row for each node and time")
    add("--begin-s", type=float, metavar="S", help="leave out earlier times")
    add("--end-s", type=float, metavar="S", help="leave out later times")
    add("--step-s", type=float, metavar="S", help="keep one position of a node in each step of this length")
    add("--area", type=float, nargs=4, metavar=("X0", "Y0", "X1", "Y1"), help="keep positions from X0, Y0 to X1, Y1")
    add("--max-gap-s", type=float, metavar="S", help="a node unseen for longer is away (default: if a row is missing)")
    add("--base-station-at", type=float, nargs=2, metavar=("X", "Y"), help="default: the middle of the positions")

    add = parser.add_argument_group("Roles, which each drop draws unless they are given").add_argument
    add("--base-station", metavar="NODE")
    add("--roles", metavar="FILE", help="a table of node, role and group; with a table of links this gives an instance")
    add("--as-site", action="store_true", help="write a site even so, whose drops add fading to the table's gains")

    terms = parser.add_argument_group("The terms of instances; those of a site are settings")
    for name, purpose in ("noise", "per channel"), ("max-power", "of every sender"):
        either = terms.add_mutually_exclusive_group()
        either.add_argument(f"--{name}-dbm", type=float, metavar="DBM", help=purpose)
        either.add_argument(f"--{name}-w", type=float, metavar="W")
    terms.add_argument("--bandwidth-hz", type=float, metavar="HZ", help="per channel (default: 1e6)")
    terms.add_argument("--channels", type=int, metavar="C", help="repeat the gains over so many")
    terms.add_argument("--min-sinr-db", type=float, metavar="DB", help="every link's threshold (default: none)")
    add_pairs(terms, "--keys", help="other keys of an instance file, such as group_weight:[1,2,1]")


def run(args: argparse.Namespace) -> None:
    from .importer import Importer

    print(*Importer(args).run(), sep="\n")
