"""Every way to name a policy, algorithm or id on the command line."""

import json
import sys
from pathlib import Path

import pytest

from d2d_baselines import evaluate, make_policy
from d2d_baselines.options import split_options
from d2d_baselines.policy_names import resolve
from d2d_cli.sweeps.planning import plan_sweep
from d2d_cli.sweeps.worker import run_trial
from d2d_gym import Scenario

SMALL = "--env D2DMulticastSmall-v0"
CODE = """
from d2d_gym import Allocation

def heuristic(instance, share=1.0):
    allocation = Allocation.cellular_only(instance)
    allocation.cu_power_w[:] *= share
    return allocation

class Heuristic:
    def __init__(self, share):
        self.share = share

    def __call__(self, instance):
        return heuristic(instance, self.share)
"""


@pytest.fixture
def write(command):
    loaded = set(sys.modules)

    def write_file(name, text=CODE):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)

    command(f"sample {SMALL} -o cell.json")
    yield write_file
    for name in set(sys.modules) - loaded:
        if sys.modules[name] is None or str(Path.cwd()) in repr(sys.modules[name]):
            del sys.modules[name]


def cu_power_w(command, policy):
    return json.loads(command(f"solve cell.json --policy {policy} --json"))[0]["cu_power_w"][0]


@pytest.mark.parametrize(
    ("file", "policy", "power_w"),
    [
        ("mine.py", "mine.py:heuristic", 1),
        ("my_study/my-ideas.v2.py", "my_study/my-ideas.v2.py:heuristic:share=0.25", 0.25),
        ("test.py", "test:heuristic", 1),
        ("json.py", "json:Heuristic:share=0.5", 0.5),
        ("greedy.py", "greedy:heuristic:share=5e-1", 0.5),
        ("code/ideas.py", "code.ideas:Heuristic:share=0.5", 0.5),
    ],
)
def test_the_users_file_is_found_first_and_takes_options(command, write, file, policy, power_w):
    write(file)
    assert cu_power_w(command, policy) == power_w
    assert sys.modules["json"] is json, "it hides no other module"


def test_a_file_may_import_its_neighbours_and_its_package(command, write):
    write("study/base.py")
    write("study/mine.py", "from base import heuristic")
    write("package/__init__.py")
    write("package/mine.py", "from . import heuristic")
    assert [cu_power_w(command, f"{folder}/mine.py:heuristic:share=0.5") for folder in ("study", "package")] == [
        0.5
    ] * 2


def test_two_versions_of_a_policy_each_get_their_own_helpers(command, write):
    for folder, name in (("v1", "greedy"), ("v2", "cellular-only")):
        write(f"{folder}/choice.py", f"NAME = {name!r}")
        write(
            f"{folder}/mine.py",
            "from choice import NAME\nfrom d2d_baselines import make_policy\nrule = make_policy(NAME)",
        )
    policies = "greedy cellular-only v1/mine.py:rule v2/mine.py:rule ./v1/mine.py:rule"
    scores = json.loads(command(f"evaluate {SMALL} --drops 3 --json --policy {policies}"))
    greedy, alone, *own = (row["qos_rate_bps"] for row in scores.values())
    assert own == [greedy, alone, greedy] and greedy != alone


def test_a_sweep_takes_the_same_forms(command, write):
    write("elsewhere/test.py")
    write(
        "s.yaml",
        "{env: d2dmulticastsmall-V0, drops: 2, policies: [Cellular-Only, 'elsewhere/test.py:Heuristic:share=1']}",
    )
    entries = plan_sweep("s.yaml")
    Path("elsewhere/test.py").unlink()
    first, second = (run_trial(entry.trial).scores for entry in entries)
    assert first == second


@pytest.mark.parametrize("line", ["evaluate --drops 1", "solve cell.json", "render -o cell.png"])
def test_a_bad_allocation_names_its_policy(command, write, line):
    write("mine.py")
    assert "policy mine:heuristic:share=3: the allocation's cu_power_w holds 3" in (
        command(f"{line} --policy mine:heuristic:share=3", status=2).err
    )


@pytest.mark.parametrize(("policy", "cause"), [("Heuristic", "'share'"), ("heuristic:shar=1", "'shar'")])
def test_wrong_options_name_the_argument(command, write, policy, cause):
    write("mine.py")
    assert cause in command(f"solve cell.json --policy mine:{policy}", status=2).err


def test_letter_case_changes_nothing(command):
    plain = "evaluate --env D2DMulticastSmall-v0 --policy ia-stim oa-stim:outage=conditional --env-kwargs path_loss:uma"
    other = "Evaluate --env d2d_gym:d2dmulticastsmall-V0 --policy IA-STIM OA-Stim:outage=Conditional --env-kwargs"
    first, second = (json.loads(command(f"{line} --drops 3 --json")) for line in (plain, f"{other} path_loss:UMa"))
    assert list(second) == ["IA-STIM", "OA-Stim:outage=Conditional"]
    assert [row["qos_rate_bps"] for row in first.values()] == [row["qos_rate_bps"] for row in second.values()]
    assert type(make_policy("Greedy").allocate) is type(make_policy("greedy").allocate)
    assert evaluate("GREEDY", drops=2, share_of="Greedy")["GREEDY"]["share"] == 1
    assert Scenario(fading="None").fading == "none"
    assert resolve("Pretrained-V2:polish=NONE").allocate.polish == "none"


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        (r"C:\run:polish=none", r"C:\run", {"polish": "none"}),
        (r"C:\runs\lr=3\model.zip", r"C:\runs\lr=3\model.zip", {}),
        (r"D:\m.zip:vecnormalize=D:\s.pkl,frame_stack=2", r"D:\m.zip", {"vecnormalize": r"D:\s.pkl", "frame_stack": 2}),
        (r"C:\mine.py:Rule:levels=[1,2], rate = 1e6,", r"C:\mine.py:Rule", {"levels": [1, 2], "rate": 1e6}),
        ("search:", "search", {}),
    ],
)
def test_options_begin_at_the_first_key(text, name, options):
    assert split_options(text) == (name, options)
