import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from importlib.metadata import entry_points
from pathlib import Path

import matplotlib
import pytest
import soundfile

from earbeat.cli import main
from earbeat.sources.simulated.wearer import Stage, Wearer
from manual import ROOT, code_blocks
from support import alsa_reading, earbeat, rig_frames, table

README = (ROOT / "README.md").read_text()


@pytest.mark.parametrize(
    "command", [*(p.name for p in entry_points(group="earbeat.commands")), "bench latency", "bench power"]
)
def test_each_command_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert f"example: earbeat {command}" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["analyze", "deploy", "bench latency"])
def test_model_means_the_same_in_each_command(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert "--model BUNDLE the folder of a model to use in place" in " ".join(capsys.readouterr().out.split())


def without(modules, *arguments, cwd):
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({modules})); from earbeat.cli import main; sys.exit(main())"
    )
    return subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, cwd=cwd)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("alsaaudio", "run --out x", "rig"),
        ("tensorflow", "train heart-unet . --out x", "train"),
        ("pywt", "analyze a.wav --out x --heart-method wavelet", "host"),
    ],
)
def test_a_missing_extra_is_named(module, arguments, extra, tmp_path):
    done = without([module], *arguments.split(), cwd=tmp_path)
    assert done.returncode == 1
    assert f"`{extra}` extra" in done.stderr


def readme_command(name):
    """The arguments of the README's example of this command."""
    script = "".join(code for language, code in code_blocks(README) if language == "sh")
    lines = [shlex.split(line, comments=True) for line in script.splitlines()]
    assert [line[:2] for line in lines] == [
        ["scripts/earbeat", "demo"],
        ["scripts/test"],
        ["scripts/earbeat", "analyze"],
        ["scripts/earbeat", "run"],
    ], "each command of the README needs a test here"
    return next(line[1:] for line in lines if name in line)


def test_the_readmes_demo_needs_no_extra_says_that_it_is_simulated_and_is_right(tmp_path):
    heavy = ["scipy", "tensorflow", "keras", "earbeat_host", "alsaaudio", "paho", "matplotlib"]
    done = without(heavy, *readme_command("demo"), "--speed", "1000", cwd=tmp_path)
    assert (done.returncode, "Recording: " in done.stdout) == (0, True), done.stderr
    assert "SIMULATED" in done.stdout
    last = next(line for line in done.stdout.splitlines() if line.startswith(" 160 s")).split()
    assert [float(cell) for cell in last[2:8:2]] == pytest.approx([float(cell) for cell in last[3:8:2]], abs=3)
    (folder,) = (tmp_path / "recordings").iterdir()
    assert len(table(folder, "vitals")) == 160
    assert '"kind": "simulated"' in (folder / "recording.json").read_text()


def test_the_readmes_analysis_and_the_manuals_python_give_the_heart_rate(sound, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    soundfile.write("ears.wav", sound[: 14 * 8000], 8000)
    assert main(readme_command("analyze")) == 0
    assert float(table(Path("results/ears"), "vitals")[-1]["heart_rate_bpm"]) == pytest.approx(68, abs=3)
    for page, rate in (
        ("README.md", r"^14 ([\d.]+)$"),
        ("docs/library.md", r"^([\d.]+)$"),
        ("docs/recordings.md", r"heart_rate_bpm=([\d.]+)"),
    ):
        (snippet,) = (code for language, code in code_blocks((ROOT / page).read_text()) if language == "python")
        exec(snippet, {})
        assert float(re.search(rate, capsys.readouterr().out, re.MULTILINE)[1]) == pytest.approx(68, abs=3)


def test_the_readmes_live_run_records_from_a_card(tmp_path):
    rig_frames(Wearer([Stage(4, 68, 15)], seed=1).audio()).tofile(tmp_path / "card.raw")
    command = [word.replace("hw:1,0", "rig") for word in readme_command("run")]
    done = earbeat(*command, "--duration", 2, cwd=tmp_path, env=alsa_reading(tmp_path / "card.raw"))
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "recordings").iterdir()
    assert len(table(folder, "vitals")) == 2
    assert list(folder.glob("audio/*.wav"))


def test_the_wheel_holds_the_models_and_runs_outside_the_checkout(sound, tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    package = tmp_path / "site" / "earbeat"
    assert {path.name for path in (package / "models").iterdir()} == {path.name for path in (ROOT / "models").iterdir()}
    for top, pages in (("firmware", "earbeat/outputs/page"), ("host", "earbeat_host/pages")):
        files = [
            path.relative_to(ROOT / top)
            for path in (ROOT / top / pages).rglob("*")
            if path.suffix in (".html", ".js", ".css")
        ]
        assert files
        assert [path for path in files if not (tmp_path / "site" / path).exists()] == []
    soundfile.write(tmp_path / "ears.wav", sound[: 14 * 8000], 8000)
    assert earbeat("analyze", "../ears.wav", "--out", "..", cwd=tmp_path / "site").returncode == 0
    assert table(tmp_path / "ears", "vitals")[-1]["heart_rate_bpm"]
    shutil.rmtree(package / "models/heart-unet")
    assert "site/earbeat/models/heart-unet is not a model bundle" in earbeat("demo", cwd=tmp_path / "site").stderr
