import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="caps its memory as Linux does")
def test_a_quick_round_of_mutated_inputs_gives_results_and_input_errors_only():
    fuzzer = Path(__file__).parents[1] / "fuzz.py"
    ended = subprocess.run([sys.executable, fuzzer, "200"], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    outcomes = json.loads(ended.stdout)
    assert len(outcomes) == 55, "each of 27 readers has both taken and refused some, and the hint refuses none"
