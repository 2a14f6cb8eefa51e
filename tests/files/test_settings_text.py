import pytest

from d2d_gym import InputError, Scenario
from d2d_gym.support.text import parse_literal, parse_yaml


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


def test_merges_may_be_chained_and_overridden():
    text = """
    defaults:
      - &base {groups: 4, channels: 2}
      - &wide {<<: *base, groups: 8}
    cell: {<<: *wide, channels: 3}
    both: {<<: [*base, {receivers: 1}]}
    """
    assert parse_yaml(text, "")["cell"] == {"groups": 8, "channels": 3}
    assert parse_yaml(text, "")["both"] == {"groups": 4, "channels": 2, "receivers": 1}


@pytest.mark.parametrize("step", ["k{0}: &k{0} {{<<: [*k{1}, *k{1}]}}", "k{0}: &k{0} [*k{1}, *k{1}]"])
def test_aliases_that_double_at_each_line_are_refused_unexpanded(step):
    with pytest.raises(InputError, match="aliases stand for more than"):
        parse_yaml("\n".join(["k0: &k0 {a: 1}", *(step.format(i, i - 1) for i in range(1, 60))]), "")


@pytest.mark.parametrize(
    "text", ["&a [*a]", "!!bool maybe", "!!timestamp x", "!!float ''", "!!int [1]", "!!python/object/apply:print [1]"]
)
def test_yaml_that_is_no_plain_value_gets_a_message(text):
    with pytest.raises(InputError, match="not valid YAML"):
        parse_yaml(text, "")


def test_python_notation_is_parsed_and_never_run(capsys):
    text = " dict(log_std_init=-2,\n activation_fn=nn.ReLU, net_arch={'pi': [64], 'vf': (8, 8)}, ortho_init=False)"
    expected = {
        "log_std_init": -2,
        "activation_fn": "nn.ReLU",
        "net_arch": {"pi": [64], "vf": [8, 8]},
        "ortho_init": False,
    }
    assert parse_literal(text, "") == expected
    for code in ("dict(a=print('run'))", "dict(**globals())", "[1] * 10**12", "-print('run')", "dict(a=1, a=2)"):
        with pytest.raises(InputError, match="plain values"):
            parse_literal(code, "")
    assert capsys.readouterr().out == ""
