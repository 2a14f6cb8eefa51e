import itertools
import struct
import tracemalloc
import zlib

import h5py
import hdf5storage
import numpy as np
import pytest
from scipy import io, sparse

from d2d_gym import InputError
from d2d_gym.files import make_instance, mat_file, read_instances

both_versions = pytest.mark.parametrize("version", ["5", "7.3"])


def as_matlab(value):
    """Doubles with two axes or more, of which none past the second is a trailing one."""
    if isinstance(value, dict):
        return {key: as_matlab(field) for key, field in value.items()}
    if isinstance(value, str):
        return value
    array = np.empty((0, 0)) if value is None else np.asarray(value) * 1.0
    shape = (*array.shape, 1, 1)
    while len(shape) > 2 and shape[-1] == 1:
        shape = shape[:-1]
    return array.reshape(shape)


@pytest.fixture
def save(tmp_path):
    def save(keys, version):
        path = tmp_path / "cell.mat"
        if version == "5":
            io.savemat(path, as_matlab(keys), do_compression=True)
        else:
            hdf5storage.savemat(str(path), as_matlab(keys), store_python_metadata=False, truncate_existing=True)
        return path

    return save


@pytest.mark.parametrize("lead", [(), (1,), (2,)])
def test_dropped_axes_and_turned_vectors_at_every_small_size(cell_keys, lead):
    for size, turn in itertools.product(itertools.product([1, 2], repeat=3), [False, True]):
        keys = cell_keys(lead, *size, receivers=np.arange(size[1]) % size[2] + 1)
        stored = {
            key: array.T if turn and 1 in array.shape[:2] and array.ndim == 2 else array
            for key, array in as_matlab(keys).items()
        }
        if size[1:] == (1, 1) and np.prod(lead) * size[0] == 2:
            stored["instance_count"] = np.prod(lead)
        if turn:
            stored["group_to_rx"] = as_matlab(keys["group_to_rx"])
        instance, clean = make_instance(**stored), make_instance(**keys)
        assert instance.size == size
        assert np.array_equal(instance.gains, clean.gains)
        assert np.array_equal(instance.receivers, clean.receivers)


@both_versions
@pytest.mark.parametrize(("lead", "size"), [((), (2, 2, 2)), ((), (3, 3, 1)), ((3,), (3, 3, 1)), ((2,), (1, 3, 2))])
@pytest.mark.parametrize("in_struct", [False, True])
def test_matlab_files_read_like_clean_ones(save, cell_keys, version, lead, size, in_struct):
    keys = cell_keys(lead, *size, max_groups_per_channel=2, receivers=[size[2]] * size[1], comment="ray tracer")
    (instance,) = read_instances(save({"cell": keys} if in_struct else keys, version))
    clean = make_instance(**keys)
    assert np.array_equal(instance.gains, clean.gains)
    assert instance.limits == clean.limits


@both_versions
def test_channels_or_instances_must_be_told_apart(save, cell_keys, version):
    keys = cell_keys((), 4, 1, 1)
    with pytest.raises(InputError, match=r"one instance of 4 channels or 4 instances.*instance_count = 1"):
        read_instances(save(keys, version))
    for count, shape in (1, (1, 4, 2, 2)), (4, (4, 1, 2, 2)):
        assert read_instances(save(keys | {"instance_count": count}, version))[0].gains.shape == shape


@both_versions
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cu_to_bs": [1j, 1]}, "cu_to_bs holds complex"),
        ({"noise_w": "low"}, "noise_w is a MATLAB char"),
        ({"recievers": [1, 1, 1]}, "did you mean 'receivers'"),
        ({"format_version": 4}, "format_version 4,"),
    ],
)
def test_mistakes_in_matlab_files(save, cell_keys, version, changes, message):
    with pytest.raises(InputError, match=message):
        read_instances(save(cell_keys(**changes), version))


def test_sparse_matrices_and_struct_arrays_get_a_mend(tmp_path, cell_keys):
    io.savemat(tmp_path / "a.mat", as_matlab(cell_keys()) | {"group_to_bs": sparse.csc_array(np.ones((2, 3)))})
    with pytest.raises(InputError, match=r"group_to_bs is a MATLAB sparse.*full\(\)"):
        read_instances(tmp_path / "a.mat")
    cells = {"cells": np.ones((1, 2), [("noise_w", float)])}
    io.savemat(tmp_path / "a.mat", cells)
    hdf5storage.savemat(str(tmp_path / "b.mat"), cells, store_python_metadata=False)
    for name in "a.mat", "b.mat":
        with pytest.raises(InputError, match="cells is a MATLAB struct array; stack"):
            read_instances(tmp_path / name)


@pytest.mark.parametrize(("before", "byte", "what"), [(8, 200, "tag"), (47, 8, "flag")])
def test_a_wrong_v5_type_or_complex_flag_does_not_reach_scipy(tmp_path, cell_keys, before, byte, what):
    keys = as_matlab(cell_keys())
    io.savemat(tmp_path / "a.mat", keys)
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[data.index(keys["cu_to_bs"].tobytes()) - before] = byte
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match=f"damaged.*a {what} is wrong"):
        read_instances(tmp_path / "a.mat")


def test_a_compressed_v5_file_past_the_limit_is_not_unpacked(tmp_path, cell_keys):
    shapes = {"cu_to_bs": (1, 1), "group_to_bs": (1, 3200), "cu_to_rx": (1, 3200), "group_to_rx": (1, 3200, 3200)}
    zeros = {key: np.zeros(shape, np.uint8, order="F") for key, shape in shapes.items()}
    io.savemat(tmp_path / "a.mat", as_matlab(cell_keys()) | zeros, do_compression=True)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 10,000,000"):
            read_instances(tmp_path / "a.mat")
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_large_v5_struct_is_refused(save, cell_keys, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_STRUCT_BYTES", 500)
    with pytest.raises(InputError, match=r"struct cell passes 500 bytes.*'-struct'"):
        read_instances(save({"cell": cell_keys()}, "5"))


def test_a_v73_file_past_the_limit_is_refused_from_its_headers(save, cell_keys):
    path = save(cell_keys(), "7.3")
    with h5py.File(path, "r+") as file:
        for key in "cu_to_bs", "group_to_bs", "cu_to_rx", "group_to_rx":
            shape = (*as_matlab(cell_keys((1,))[key]).shape[:0:-1], 10**12)
            del file[key]
            file.create_dataset(key, shape, float, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(InputError, match="limit of 100,000,000"):
        read_instances(path)


@pytest.mark.parametrize("way", ["external link", "soft link", "external storage", "virtual", "no class"])
def test_v73_numbers_must_be_matlab_arrays_in_the_file_itself(tmp_path, save, cell_keys, way):
    path, other = save(cell_keys(), "7.3"), str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["gains"] = np.ones((1, 2))
    with h5py.File(path, "r+") as file:
        del file["cu_to_bs"]
        if way == "external link":
            file["cu_to_bs"] = h5py.ExternalLink(other, "gains")
        elif way == "soft link":
            file["_other"] = h5py.ExternalLink(other, "/")
            file["cu_to_bs"] = h5py.SoftLink("/_other/gains")
        elif way == "external storage":
            file.create_dataset("cu_to_bs", (1, 2), float, external=[(other, 0, 16)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((1, 2), float)
            layout[:] = h5py.VirtualSource(other, "gains", (1, 2))
            file.create_virtual_dataset("cu_to_bs", layout)
        else:
            file["cu_to_bs"] = np.ones((1, 2))
    with pytest.raises(InputError, match="cu_to_bs has no MATLAB_class" if way == "no class" else "is a link"):
        read_instances(path)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(matlab_class, *parts):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))


def column(matlab_class, kind, values):
    return matrix(
        matlab_class, element(5, struct.pack("<ii", len(values), 1)), element(1, b""), element(kind, values.tobytes())
    )


def matlab_object(name, class_name):
    """Class 17 has a name, a type system and a class name where an array has its shape; then a reference."""
    texts = [element(1, text) for text in (name, b"MCOS", class_name)]
    texts[1] = struct.pack("<HH", 1, 4) + b"MCOS"  # MATLAB keeps up to four bytes in the tag
    return matrix(17, *texts, column(13, 6, np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4")))


def with_object(path, name, class_name, compress):
    """The objects' own data follows as a variable with no name."""
    variables = [matlab_object(name, class_name), column(9, 2, np.arange(40, dtype="u1"))]
    if compress:
        variables = [struct.pack("<II", 15, len(packed)) + packed for packed in map(zlib.compress, variables)]
    path.write_bytes(path.read_bytes() + b"".join(variables))
    return path


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("in_struct", [False, True])
def test_a_matlab_object_is_passed_over_as_a_note(save, cell_keys, compress, in_struct):
    path = save({"s": cell_keys()} if in_struct else cell_keys(), "5")
    (instance,) = read_instances(with_object(path, b"comment", b"string", compress))
    assert np.array_equal(instance.gains, make_instance(**cell_keys()).gains)


def test_a_matlab_object_may_be_a_note_in_a_struct(tmp_path, cell_keys):
    io.savemat(path := tmp_path / "cell.mat", {"s": as_matlab(cell_keys(comment="placeholder"))})
    content = path.read_bytes()
    last_field = content.rindex(struct.pack("<IIII", 6, 8, 4, 0)) - 8  # the flags of a char array
    body = content[128 + 8 : last_field] + matlab_object(b"", b"string")
    path.write_bytes(content[:128] + element(14, body))
    assert np.array_equal(read_instances(path)[0].gains, make_instance(**cell_keys()).gains)


@pytest.mark.parametrize(
    ("name", "cause"), [(b"switch_cost", "switch_cost is a MATLAB table object"), (b"when", "unknown key 'when'")]
)
def test_elsewhere_an_object_is_named_and_not_called_damage(save, cell_keys, name, cause):
    with pytest.raises(InputError, match=cause):
        read_instances(with_object(save(cell_keys(), "5"), name, b"table", True))


@pytest.mark.parametrize("matlab_class", [1, 4], ids=["cell", "char"])
def test_a_field_whose_shape_has_no_data_behind_it_is_refused_before_memory_is_spent(tmp_path, matlab_class):
    io.savemat(path := tmp_path / "cell.mat", {"s": {"comment": "placeholder"}})
    content = path.read_bytes()
    shape = element(5, struct.pack("<ii", 1, 2**27))
    field = matrix(matlab_class, shape, element(1, b""), element(16, b"") if matlab_class == 4 else b"")
    path.write_bytes(
        content[:128] + element(14, content[136 : content.rindex(struct.pack("<IIII", 6, 8, 4, 0)) - 8] + field)
    )
    with pytest.raises(InputError, match="a shape is wrong"):
        read_instances(path)


def test_a_text_field_with_no_axes_is_refused_before_scipy_crashes_on_it(tmp_path):
    io.savemat(path := tmp_path / "cell.mat", {"s": {"comment": "placeholder"}})
    content = path.read_bytes()
    before = content[136 : content.rindex(struct.pack("<IIII", 6, 8, 4, 0)) - 8]
    field = matrix(4, element(5, b""), element(1, b""), element(16, b"a note"))
    path.write_bytes(content[:128] + element(14, before + field))
    with pytest.raises(InputError, match="a shape is wrong"):
        read_instances(path)
