import pytest

from d2d_gym import InputError, Scenario


def read(tmp_path, data):
    (tmp_path / "cell.yaml").write_bytes(data)
    return Scenario.from_yaml(tmp_path / "cell.yaml")


@pytest.mark.parametrize(
    "data",
    [
        "groups: 10\r\nbandwidth_hz: 2e6\r\n".encode("utf-8-sig"),
        "groups: 010\nbandwidth_hz: 2.0E6\n".encode("utf-16"),
        "# größere Zelle\ngroups: 10\nbandwidth_hz: 2_000_000\n".encode("cp1252"),
        "groups: 10  # 表の設定\nbandwidth_hz: 2e+6\n".encode("cp932"),
        "groups:\xa010\nbandwidth_hz: \xa02e6\n".encode(),
        b'{\n\t"groups": 10,\n\t"bandwidth_hz": 2e6\n}',
    ],
)
def test_settings_as_people_save_them(tmp_path, data):
    assert read(tmp_path, data) == Scenario(groups=10, bandwidth_hz=2e6)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \r\n", "is empty"),
        ("groups: 3\nfading: é".encode("cp1252"), "line 2.*save it as UTF-8"),
        (b"groups: 3\ngroups: 4", "line 2.*given twice"),
        (b"cell_radius_m: 1:30.5", "cell_radius_m cannot be '1:30.5'"),
        (b"format_version: 2", "upgrade d2d-gym"),
        (b"format_version: one", "write the number 1"),
    ],
)
def test_settings_that_cannot_be_trusted(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)
