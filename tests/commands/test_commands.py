import csv
import json

import pytest
from oracle import plain_score
from PIL import Image

from d2d_gym import Allocation, read_instances
from d2d_gym.problem.allocation import checked

SMALL = "--env D2DMulticastSmall-v0"


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_sample_solve_and_evaluate_agree(command, suffix):
    command(f"sample {SMALL} -n 3 --seed 2 -o cells.{suffix}")
    solutions = json.loads(command(f"solve cells.{suffix} --policy oa-stim:objective=2 --json"))
    (instances,) = read_instances(f"cells.{suffix}")
    for b, solution in enumerate(solutions):
        allocation = Allocation(solution["channel"], solution["group_power_w"], solution["cu_power_w"])
        expected = plain_score(instances[b], checked(allocation, instances[b]))
        assert (solution["qos_rate_bps"], solution["sum_rate_bps"]) == pytest.approx(
            (expected["qos_rate_bps"], expected["sum_rate_bps"])
        )
    for drops in (f"{SMALL} --drops 3 --seed 2", f"--instances cells.{suffix}"):
        scores = json.loads(command(f"evaluate {drops} --policy oa-stim:objective=2 --json"))
        assert scores["oa-stim:objective=2"]["qos_rate_bps"] == pytest.approx(
            sum(s["qos_rate_bps"] for s in solutions) / 3
        )


def test_optimal_gives_its_bound_and_says_when_the_gap_is_open(command):
    command(f"sample {SMALL} -o small.npz")
    (solution,) = json.loads(command("solve small.npz --policy optimal --json"))
    assert solution["qos_rate_bps"] <= solution["upper_bound_bps"] <= 1.001 * solution["qos_rate_bps"]
    command("sample --env D2DMulticastLarge-v0 -o large.npz")
    assert " open |" in command("solve large.npz --policy OPTIMAL:time_limit_s=600 --time-limit 0.05")


def test_the_table_json_and_csv_hold_the_same_numbers(command, tmp_path):
    line = f"evaluate {SMALL} --policy greedy search --drops 5 --share-of optimal"
    table, scores = command(f"{line} --csv out/scores.csv"), json.loads(command(f"{line} --json"))
    rows = list(csv.DictReader((tmp_path / "out" / "scores.csv").read_text().splitlines()))
    assert [row["policy"] for row in rows] == list(scores) == ["greedy", "search"]
    assert float(rows[0]["share"]) == scores["greedy"]["share"] < scores["search"]["share"] <= 1.001
    assert f"{scores['greedy']['qos_rate_bps'] / 1e6:.1f} ±" in table.splitlines()[2]


def test_a_users_own_class_is_a_policy(command, tmp_path):
    (tmp_path / "my_policies.py").write_text(
        "from d2d_baselines import make_policy\n"
        "class Allocates:\n"
        "    def __call__(self, instance): return make_policy('greedy')(instance)\n"
        "class Predicts:\n"
        "    def predict(self, observation): return make_policy('greedy').predict(observation)\n"
    )
    command(f"sample {SMALL} -o cell.json")
    names = "greedy", "my_policies:Allocates", "my_policies:Predicts"
    channels = [json.loads(command(f"solve cell.json --policy {name} --json"))[0]["channel"] for name in names]
    assert channels[0] == channels[1] == channels[2]


def test_render_makes_a_picture_or_a_frame_per_block(command):
    command(f"render {SMALL} --policy greedy -o cell.png")
    command("render --env D2DMulticastSequential-v0 --env-kwargs episode_blocks:2 -o cell.gif")
    with Image.open("cell.png") as picture, Image.open("cell.gif") as film:
        assert (picture.format, film.n_frames) == ("PNG", 2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evalute", "did you mean 'evaluate'"),
        ("evaluate", "--policy"),
        ("train --env D2DMultcast-v0", "did you mean 'D2DMulticast-v0'"),
        ("train -n 0.5", "n_timesteps cannot be 0.5"),
        ("evaluate --policy ia_stim", "did you mean 'ia-stim'"),
        ("evaluate --policy search:effort", "key=value"),
        ("evaluate --policy search:name=x", "no option name"),
        ("evaluate --policy pretrained:allow_pickle=true", "not an option"),
        ("evaluate --policy optimal best-response", "MultiAgent"),
        ("evaluate --policy none.py:mine", "there is no file none.py"),
        (r"evaluate --policy C:\run:polish=none", r"no run folder or checkpoint at C:\run;"),
        ("train --drops 100000000", "drops cannot be"),
        ("evaluate --policy logs/none", "no run folder"),
        ("evaluate --policy nowhere:Thing", "cannot import nowhere"),
        ("evaluate --policy best-response", "MultiAgent"),
        ("evaluate --policy greedy --drops 0", "number of drops"),
        ("evaluate --policy greedy --seed -1", "the seed"),
        ("evaluate --policy greedy --env-kwargs groups=3", "key:value"),
        ("evaluate --policy greedy --env-kwargs seed:3", "unknown setting 'seed'"),
        ("evaluate --policy greedy --env-kwargs groups:__import__('os')", "groups cannot be"),
        ("evaluate --policy greedy --settings none.yaml", "cannot read none.yaml"),
        ("evaluate --policy greedy --csv .", "it is a folder"),
        ("sample -n 1000000 -o big.npz", "pass the limit"),
        ("sample -o cells.txt", ".json"),
        ("solve none.json", "cannot read none.json"),
        ("render -o cell.jpg", ".png or .gif"),
        ("reproduce --figure 2 -o out", "figure"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(command, line, cause):
    printed = command(line, status=2)
    assert cause in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
