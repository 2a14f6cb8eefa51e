import h5py
import hdf5storage
import numpy as np
import pytest

from d2d_gym import read_instances

GAINS = 1e-9 * np.arange(1, 19.0).reshape(2, 3, 3)
FLAGS = "--axes instance-tx-rx --noise-dbm -100 --max-power-dbm 20 -o out.npz"


def imported():
    return read_instances("out.npz")[0].group_to_rx[:, 0, ..., 0]


def test_a_dataset_is_read_with_its_axes_as_stored(command):
    with h5py.File("h.h5", "w") as file:
        file.create_dataset("run 1/gains", data=GAINS, compression="gzip")
    command(f"import h.h5 --unit linear {FLAGS}")
    assert np.array_equal(imported(), GAINS)
    with h5py.File("h.h5", "a") as file:
        file["run2/h"] = np.sqrt(2 * GAINS) * (0.6 + 0.8j)
    assert "run 1/gains, run2/h; name the gains" in command(f"import h.h5 --unit linear {FLAGS}", status=2).err
    command(f"import h.h5 --variable /run2/h --unit amplitude {FLAGS}")
    assert imported() == pytest.approx(2 * GAINS, rel=1e-12, abs=0)


def test_an_array_that_matlab_saved_has_the_axes_that_matlab_shows(command):
    hdf5storage.savemat("h.hdf5", {"H": GAINS}, appendmat=False, store_python_metadata=False)
    command(f"import h.hdf5 --unit linear {FLAGS}")
    assert np.array_equal(imported(), GAINS)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("huge", "past the limit"),
        ("text", "give plain numbers"),
        ("packed", "scale_factor"),
        ("nothing", "no empty axis"),
        ("outside", "kept elsewhere"),
        ("linked", "unknown variable"),
    ],
)
def test_what_is_no_array_of_gains_in_the_file_itself_is_refused(variable, message, command):
    with h5py.File("other.h5", "w") as file:
        file["gains"] = GAINS
    GAINS.tofile("raw.bin")
    with h5py.File("h.h5", "w") as file:
        file.create_dataset("huge", (1, 10**5, 10**5), float, chunks=(1, 10, 10))
        file["text"] = np.array([b"a", b"b"])
        file["packed"] = np.ones((2, 3, 3), np.int16)
        file["packed"].attrs["scale_factor"] = 1e-9
        file["nothing"] = h5py.Empty(float)
        file.create_dataset("outside", GAINS.shape, float, external=[("raw.bin", 0, GAINS.nbytes)])
        file["linked"] = h5py.ExternalLink("other.h5", "gains")
    assert message in command(f"import h.h5 --variable {variable} --unit linear {FLAGS}", status=2).err
