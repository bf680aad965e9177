"""The tutorial's own commands, with half the people and a third of the training."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"


def test_the_whole_loop_mends_a_rig_that_defeats_the_shipped_model(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL))
    script = script.replace("in 1 2 3 4 5 6", "in 1 3 5").replace("--steps 600", "--steps 200 --threads 1")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    results = json.loads((tmp_path / "evaluation/evaluation.json").read_text())["datasets"]["my-data"]["results"]
    shipped, mine = (result["by_subject"]["p5"] for result in results.values())
    assert shipped["heart_mae"] > 6
    assert mine["heart_mae"] < shipped["heart_mae"] / 2
    assert mine["heart_coverage"] > 0.8
    assert "Against the reference" in (tmp_path / "report.html").read_text()
    (breaths,) = json.loads((tmp_path / "evaluation-breaths/evaluation.json").read_text())["datasets"].values()
    assert breaths["results"]["default"]["overall"]["phase_accuracy"] > 0.9
