"""Feeds seeded mutations of our fixtures to the parsers. Each must give a result or an InputError.

`python tests/fuzz.py ROUNDS [SEED]` runs under a cap on memory, and on the time of each input.
"""

import faulthandler
import gzip
import io
import json
import logging
import random
import resource
import struct
import sys
import tempfile
import traceback
import zlib
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat, savemat

from d2d_baselines.comparison import untuned
from d2d_baselines.policy_names import parse
from d2d_cli.dispatch import _parser
from d2d_cli.flags import pairs
from d2d_cli.importer import Importer
from d2d_cli.sweeps.spec import read_spec
from d2d_gym import InputError, Scenario, draw, read_instances
from d2d_gym.files.importing.hint import import_line
from d2d_gym.support.text import parse_literal
from d2d_gym.tasks.settings import TaskSettings

FIXTURES = Path(__file__).parent / "fixtures"
SECONDS_PER_INPUT = 20
SPARE_BYTES = 1_500_000_000
WORDS = [
    *(bytes([character]) for character in b"[]{}(),:=-.*&!|>'\"#%?\\\n\t\0\xff"),
    *(b"null", b"true", b"NaN", b".inf", b"-1", b"0", b"1e999", b"9" * 400, b"9" * 5000, b"2001-02-30", b"\\ud800"),
    *(b"<<: ", b"&a ", b"*a", b"!!set ", b"!!binary ", b"!!float ", b"!!omap ", b"!!python/tuple ", b"? ", b"---\n"),
    *(b"[" * 2000, b"[]", b"{}", b"dict(", b"\xef\xbb\xbf", b"self", b"name"),
    *(b"<", b"/>", b"<!--", b"&amp;", b"<!DOCTYPE a>", b"<timestep time='1'>", b"<vehicle id='a' x='1' y='2'/>"),
]
NUMBERS = [0, 1, 2, 4, 5, 8, 14, 15, 16, 17, 255, 0x800, 0x10001, 0x40001, 2**24, 2**31 - 1, 2**31, 2**32 - 1]


def mutated(data, rng, binary):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, span = rng.randrange(len(data) or 1), rng.choice([0, 1, 1, 4, 20])
        if binary and rng.random() < 0.8:
            data[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", rng.choice(NUMBERS))
        else:
            other = rng.randrange(len(data) or 1)
            data[at : at + span] = rng.choice(
                [b"", rng.randbytes(span), data[other : other + 20], *rng.sample(WORDS, 5)]
            )
    return bytes(data)


def packed(plain):
    """A MATLAB file with each variable compressed, so that damage gets past zlib's checksum."""
    out, at = plain[:128], 128
    while at + 8 <= len(plain):
        end = at + 8 + struct.unpack("<I", plain[at + 4 : at + 8])[0]
        body, at = zlib.compress(plain[at:end]), end
        out += struct.pack("<II", 15, len(body)) + body
    return out


def targets(folder):
    """By name: a sound input, whether it is binary, and what reads it."""

    def from_file(suffix, read, prepare=bytes):
        def reader(data):
            (folder / f"input{suffix}").write_bytes(prepare(data))
            return read(folder / f"input{suffix}")

        return reader

    def from_text(read):
        return lambda data: read(data.decode(errors="surrogateescape").replace("\0", ""))  # as a shell passes it

    def stored(name):
        return (FIXTURES / name).read_bytes()

    def draw_small(path):
        return draw(Scenario(site=path, channels=1, groups=1, receivers=2), [0])

    def importing(suffix, flags, before=""):
        args = _parser().parse_args(f"import {before} {folder}/input{suffix} {flags} -o {folder}/out.npz".split())

        def read(_):
            (folder / "out.npz").unlink(missing_ok=True)
            return Importer(args).run()

        return from_file(suffix, read)

    links = b'{"a": 1}\nfrom;to;ch;dB\n1;b;11;-60,5\nb;"c";11;-70\nc;d;12;\n1;d;12;-8e1\nd;b;11;-75\n'
    by_link = "--sender from --receiver to --channel ch --value dB --unit db"
    matrix = b"Gains\n,0,1\n0,1e-6,(2e-8+1e-8j)\n1,3e-9,4e-6\n"
    by_axes = "--axes tx-rx --unit amplitude --noise-dbm -114 --max-power-dbm 0"
    (folder / "links.csv").write_bytes(links)
    np.save(array := io.BytesIO(), np.full((2, 2), 1e-4))
    with h5py.File(hdf5 := io.BytesIO(), "w") as file:
        file["run/gains"] = np.full((2, 2), 1e-4)
    unicast = {"gains": [[1, 2], [3, 4]], "gain_axes": "tx-rx", "noise_w": 1, "bandwidth_hz": 1, "group_max_power_w": 1}
    savemat(unicast_mat := io.BytesIO(), unicast)
    keys = {key: value for key, value in loadmat(FIXTURES / "instances/version1.mat").items() if key[0] != "_"}
    keys["comment"] = "a note"
    savemat(variables := io.BytesIO(), keys)
    savemat(record := io.BytesIO(), {"s": keys | {"name": {"inner": [1.0, 2.0]}}})
    return {
        "mat": (variables.getvalue(), True, from_file(".mat", read_instances)),
        "mat, compressed": (variables.getvalue(), True, from_file(".mat", read_instances, packed)),
        "mat struct": (record.getvalue(), True, from_file(".mat", read_instances)),
        "npz": (stored("instances/version1.npz"), True, from_file(".npz", read_instances)),
        "json": (stored("instances/version1.json"), False, from_file(".json", read_instances)),
        "json, version 2": (stored("instances/version2.json"), False, from_file(".json", read_instances)),
        "npz, version 2": (stored("instances/version2.npz"), True, from_file(".npz", read_instances)),
        "json, version 3": (stored("instances/version3.json"), False, from_file(".json", read_instances)),
        "unicast json": (json.dumps(unicast).encode(), False, from_file(".json", read_instances)),
        "unicast mat": (unicast_mat.getvalue(), True, from_file(".mat", read_instances)),
        "site": (stored("site-v1.npz"), True, from_file(".npz", lambda path: draw(Scenario(site=path), [0]))),
        "npy": (array.getvalue(), False, importing(".npy", by_axes)),
        "hdf5": (hdf5.getvalue(), True, importing(".h5", by_axes)),
        "matrix": (matrix, False, importing(".csv", by_axes)),
        "links": (links, False, importing(".csv", by_link)),
        "positions": (
            b"id,x,y\na,0,0\nb,1.5,2\nc,-30,4\nd,5,6e2\na,0,0\n",
            False,
            importing(".csv", "--node id --x x --y y"),
        ),
        "site, version 2": (stored("site-v2.npz"), True, from_file(".npz", draw_small)),
        "fcd": (stored("fcd.xml"), False, importing(".xml", "--step-s 1 --end-s 9")),
        "fcd, gzipped": (gzip.compress(stored("fcd.xml"), mtime=0), True, importing(".xml.gz", "")),
        "times": (
            b"t,id,x,y\n0,a,0,0\n0,b,1.5,2\n0,c,-30,4\n1.5,a,5,6e1\n1.5,c,-20,4\n3,a,7,70\n0,a,0,0\n",
            False,
            importing(".csv", "--time t --node id --x x --y y --step-s 0.5"),
        ),
        "roles": (
            b"node,role,group\n1,bs,\nb,cu,\nc,tx,g\nd,rx,g\n",
            False,
            importing(".csv", "--as-site", f"{folder}/links.csv {by_link} --roles"),
        ),
        "hint": (links, False, from_file(".csv", import_line)),
        "settings": (stored("settings-v1.yaml"), False, from_file(".yaml", TaskSettings.from_yaml)),
        "sweep": (stored("sweeps/version1.yaml"), False, from_file(".yaml", read_spec)),
        "options": (b"oa-stim:objective=2,max_outage=1e-1,literal=true", False, from_text(untuned)),
        "policy": (rb"C:\study\mine.py:Rule:levels=[1,2],rate=1e6", False, from_text(parse)),
        "pairs": (
            b"receivers:{min:1,max:3} groups:2 noise_dbm:-1e2 group_weight:[1,2] rx_noise_dbm:[-99,[-90,-91,-92]]",
            False,
            from_text(lambda text: Scenario(**pairs(text.split()))),
        ),
        "literal": (b"dict(a=-2, b=nn.ReLU, c={'pi': [64]})", False, from_text(lambda text: parse_literal(text, ""))),
    }


def main(rounds, seed=0):
    logging.disable()
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        readers = targets(Path(folder))
        for sound, _, read in readers.values():
            read(sound)
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + SPARE_BYTES,) * 2)
        faulthandler.enable()
        for name, (sound, binary, read) in readers.items():
            for number in range(rounds):
                data = mutated(sound, random.Random(f"{name} {seed} {number}"), binary)
                faulthandler.dump_traceback_later(SECONDS_PER_INPUT, exit=True)
                try:
                    read(data)
                    outcomes[f"{name}: read"] += 1
                except InputError:
                    outcomes[f"{name}: refused"] += 1
                except Exception:
                    outcomes["faults"] += 1
                    print(
                        f"{name}, round {number}: {data[-150:]!r}\n{traceback.format_exc(-2)[-900:]}", file=sys.stderr
                    )
        faulthandler.cancel_dump_traceback_later()
    print(json.dumps(outcomes))
    return 1 if outcomes["faults"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
