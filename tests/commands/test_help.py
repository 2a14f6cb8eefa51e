import pytest
from ids import ALL_IDS

from d2d_agents.catalogue import ALGORITHMS
from d2d_baselines.catalogue import NAMES, SHIPPED_NAMES
from d2d_cli import help_text, main
from d2d_cli.dispatch import COMMANDS, _parser


def test_the_lists_are_the_catalogues():
    assert sorted(" ".join(help_text.POLICIES.values()).split()) == sorted([*NAMES, *SHIPPED_NAMES])
    assert sorted(" ".join(help_text.ALGORITHMS.values()).split()) == sorted(ALGORITHMS)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_shows_an_example_that_parses_and_the_names_that_it_takes(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    shown = capsys.readouterr().out
    assert _parser().parse_args(shown.splitlines()[-1].split()[1:]).command == name
    assert (set(ALL_IDS) <= set(shown.split())) == (name in ("train", "evaluate", "solve", "sample", "render", "warm"))
    assert ("oa-stim" in shown) == (name in ("evaluate", "solve", "render"))
    assert ("cell-graph" in shown) == (name == "train")
