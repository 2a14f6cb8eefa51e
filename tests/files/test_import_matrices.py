import json
import re
from pathlib import Path

import hdf5storage
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from d2d_gym import read_instances

LOSS_DB = np.array([[60.0, 90.5, 100.0], [80.0, 70.0, 110.0], [120.0, 95.0, 50.25]])
GAINS = 10 ** (-LOSS_DB / 10)
TERMS = "--noise-dbm -114 --max-power-dbm 20 -o out.npz"
ROWS = "60,90.5,100\n80,70,110\n120,95,50.25\n"


def imported(path="out.npz"):
    """[instance, channel, tx, rx]"""
    return read_instances(path)[0].group_to_rx[..., 0]


@pytest.mark.parametrize(
    ("values", "flags"),
    [
        (GAINS, "--axes tx-rx --unit linear"),
        (GAINS.T, "--axes rx-tx --unit linear"),
        (-LOSS_DB, "--axes tx-rx --unit dB"),
        (LOSS_DB, "--axes tx-rx --unit loss-db"),
        (23 - LOSS_DB, "--axes tx-rx --unit received-dbm --tx-power-dbm 23"),
        (np.sqrt(GAINS) * (0.6 - 0.8j), "--axes tx-rx --unit amplitude"),
    ],
)
def test_each_unit_gives_the_same_gains(values, flags, command):
    np.save("h.npy", values)
    command(f"import h.npy {flags} {TERMS}")
    assert imported()[0, 0] == pytest.approx(GAINS, rel=1e-12)
    assert read_instances("out.npz")[0].limits[:6] == pytest.approx((10**-14.4, 1e6, 1, 0.1, 0, 0))


def test_unsigned_losses_do_not_wrap_around(command):
    np.save("h.npy", np.full((2, 2), 100, np.uint8))
    command(f"import h.npy --axes tx-rx --unit loss-db {TERMS}")
    assert imported() == pytest.approx(np.full((1, 1, 2, 2), 1e-10), rel=1e-12)


@pytest.mark.parametrize("kind", ["npz", "json", "mat", "v73", "mat struct", "v73 struct"])
def test_a_named_variable_with_its_axes_in_any_order(kind, command):
    gains = 1e-9 * np.arange(1, 73.0).reshape(4, 2, 3, 3)
    content = {"H": gains.transpose(3, 2, 1, 0), "other": np.ones(5)}
    name, variable = f"h.{kind if kind in ('npz', 'json') else 'mat'}", "run.H" if "struct" in kind else "H"
    content = {"run": content, "more": 1.0} if "struct" in kind else content
    if kind == "npz":
        np.savez(name, **content)
    elif kind == "json":
        Path(name).write_text(json.dumps({key: value.tolist() for key, value in content.items()}))
    elif "v73" in kind:
        hdf5storage.savemat(name, content, store_python_metadata=False)
    else:
        savemat(name, content)
    command(f"import {name} --variable {variable} --axes rx-tx-channel-instance --unit linear {TERMS}")
    assert np.array_equal(imported(), gains)


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "\ufeff" + ROWS.replace("\n", "\r\n"),
        ROWS.replace(",", ";").replace(".", ","),
        ROWS.replace(",", "\t"),
        ROWS.replace(",", ", "),
        ROWS.replace("\n", ",\n") + ",,,\n",
        "# losses, in dB\n  " + ROWS.replace(",", "   "),
        "Losses of run 3\n\n" + ROWS,
        "rx1,rx2,rx3\n" + ROWS,
        "Gains for 3 links at 2.4 GHz\n" + ROWS.replace(",", " "),
        pd.DataFrame(LOSS_DB, list("abc"), list("abc"))[list("bca")].to_csv(),
        pd.DataFrame(LOSS_DB, [7, 3, 12], [7, 3, 12])[[3, 7, 12]].to_csv(),
        "0,1,2\n" + ROWS,
        pd.DataFrame(LOSS_DB).to_csv(),
        pd.DataFrame(LOSS_DB, ["tx a", "tx b", "tx c"], ["a", "b", "c"]).to_csv(),
        pd.DataFrame(LOSS_DB, [7, 3, 12], [7, 3, 12]).to_csv(index_label="node"),
    ],
)
def test_a_matrix_as_people_write_it(text, command):
    Path("h.csv").write_bytes(text.encode())
    command(f"import h.csv --axes tx-rx --unit loss-db {TERMS}")
    assert imported()[0, 0] == pytest.approx(GAINS, rel=1e-12)


def test_a_symmetric_matrix_of_whole_numbers_has_no_labels(command):
    Path("h.csv").write_text("60,90,100\n90,70,110\n100,110,50\n")
    command(f"import h.csv --axes tx-rx --unit loss-db {TERMS}")
    assert imported()[0, 0, 0] == pytest.approx([1e-6, 1e-9, 1e-10], rel=1e-12)


def test_complex_cells_and_a_sheet(command):
    Path("h.csv").write_text("3e-4+4e-4i,(0-1e-5j)\n1e-5,2e-4 - 0i\n")
    command(f"import h.csv --axes tx-rx --unit amplitude {TERMS}")
    assert imported().ravel() == pytest.approx([25e-8, 1e-10, 1e-10, 4e-8], rel=1e-12)
    pd.DataFrame(LOSS_DB).to_excel("h.xlsx", startrow=2, startcol=1)
    command(f"import h.xlsx --axes tx-rx --unit loss-db {TERMS} --channels 2 --min-sinr-db 10 --keys group_weight:2")
    assert imported()[0, 1] == pytest.approx(GAINS, rel=1e-12)
    (instance,) = read_instances("out.npz")
    assert (instance.limits.group_min_sinr, instance.utility.group_weight) == (10, 2)


@pytest.mark.parametrize("name", ["h.npy", "h.csv", "h.xlsx", "h.mat", "h.npz", "h.json", "links.csv"])
def test_a_refused_file_is_read_by_the_line_in_its_message(name, command):
    np.save("h.npy", np.sqrt(GAINS) * 1j)
    np.savetxt("h.csv", -LOSS_DB, delimiter=",")
    pd.DataFrame(LOSS_DB).to_excel("h.xlsx")
    savemat("h.mat", {"H": np.stack([GAINS, GAINS], axis=-1), "K": 3})
    np.savez("h.npz", gains=GAINS)
    Path("h.json").write_text(json.dumps(GAINS.tolist()))
    Path("links.csv").write_text("time,dst,src,mean rssi\n1,a,b,-70\n2,b,c,-80\n3,c,d,-75\n")
    line = re.search(r"`d2d-gym (import .*)`", command(f"solve {name}", status=2).err)[1]
    command(line)
    if name == "links.csv":
        assert "--sender src --receiver dst --value 'mean rssi' --unit received-dbm" in line
    else:
        assert imported("h-imported.npz")[-1, 0] == pytest.approx(GAINS, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (ROWS, TERMS, "say what h.csv holds"),
        (ROWS, f"--axes tx-rx {TERMS}", "needs --unit"),
        (ROWS, "--axes tx-rx --unit loss-db -o out.npz", "--noise-dbm or --noise-w"),
        (ROWS, f"--axes tx-tx --unit loss-db {TERMS}", "--axes cannot be"),
        (ROWS, f"--axes instance-tx-rx --unit loss-db {TERMS}", "does not fit"),
        (ROWS, f"--axes tx-rx --unit db {TERMS}", "is --unit db right"),
        (ROWS, f"--axes tx-rx --unit received-dbm {TERMS}", "--tx-power-dbm"),
        (ROWS, f"--axes tx-rx --unit loss-db --repeats mean {TERMS}", "--repeats has no effect"),
        (ROWS, f"--axes tx-rx --unit loss-db {TERMS} -o h.csv", "no known suffix"),
        (ROWS.replace("70", ""), f"--axes tx-rx --unit loss-db {TERMS}", "[1, 1], counting from 0, is empty"),
        (ROWS.replace("70", "70 dB"), f"--axes tx-rx --unit loss-db {TERMS}", "line 2 holds '70 dB'"),
        (ROWS.replace(",70", ""), f"--axes tx-rx --unit loss-db {TERMS}", "line 2 has 2 cells"),
        ("0,1,2\n1,60,90\n2,80,70\n", f"--axes tx-rx --unit loss-db {TERMS}", "labels or gains"),
        ("0,11,15\n11,1e-6,1e-9\n15,1e-9,1e-6\n", f"--axes tx-rx --unit linear {TERMS}", "labels or gains"),
        ("0,1,2\n1e-6,1e-9,0\n1e-9,1e-6,0\n", f"--axes tx-rx --unit linear {TERMS}", "labels or gains"),
        ("  1.0e-06 *\n\n 0.5 0.001\n 0.002 0.07\n", f"--axes tx-rx --unit linear {TERMS}", "a factor that MATLAB"),
        ("1,234;2\n3;4\n", f"--axes tx-rx --unit linear {TERMS}", "--decimal comma"),
    ],
)
def test_nothing_is_guessed(text, flags, message, command):
    Path("h.csv").write_text(text)
    assert message in command(f"import h.csv {flags}", status=2).err
    assert not Path("out.npz").exists()
    assert Path("h.csv").read_text() == text


def test_a_huge_array_is_refused_from_its_header_and_no_data_is_replaced(command):
    with Path("h.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})
    assert "past the limit" in command(f"import h.npy --axes tx-rx --unit linear {TERMS}", status=2).err
    np.save("h.npy", GAINS)
    np.savez("out.npz", H=GAINS)
    assert "not an instance file" in command(f"import h.npy --axes tx-rx --unit linear {TERMS}", status=2).err
