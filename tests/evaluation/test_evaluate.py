import json
import shutil

import numpy as np
import pytest
import soundfile

from earbeat.engine.bundle import shipped
from earbeat.sources.simulated.wearer import Stage, Wearer
from support import analyze, numbers, run

PEOPLE = ["<b>$a^$</b>", "=b", "c"]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("people"), ["file,subject,split,microphone,activity,cadence_spm"]
    for n, person in enumerate(PEOPLE):
        wearer = Wearer([Stage(24, 65 + 15 * n, 16, 110 * (n == 2))], 4000, seed=n)
        soundfile.write(folder / f"{n}.flac", wearer.audio() * 2, 4000)
        soundfile.write(folder / f"b{n}.flac", wearer.audio() * 2, 4000)
        (folder / f"{n}.labels.txt").write_text("".join(f"{t}\t{t}\tbeat\n" for t in wearer.beats_s))
        (folder / f"b{n}.labels.txt").write_text(
            "".join(f"{b.start_s}\t{b.end_s}\t{b.phase}\n" for b in wearer.breaths())
        )
        rows += [f"{name}{n}.flac,{person},dev,in-ear,{'walking,110' if n == 2 else 'still'}" for name in ("", "b")]
    soundfile.write(folder / "room.flac", np.random.default_rng(0).normal(0, 0.1, 20_000), 4000)
    (folder / "index.csv").write_text("\n".join([*rows, "room.flac,room,train,room"]))
    return folder


def results(out):
    (only,) = json.loads((out / "evaluation.json").read_text())["datasets"].values()
    return only["results"]


def test_figures_are_those_of_analyze_and_the_page_shows_them(dataset, tmp_path, phone, capsys):
    assert run("evaluate", dataset, "--heart-method", "unet", "wavelet", "--out", tmp_path) == 0
    unet, wavelet = results(tmp_path).values()
    assert analyze(dataset / "2.flac", "--out", tmp_path) == 0
    wearer, rates = Wearer([Stage(24, 95, 16, 110)], 4000, seed=2), numbers(tmp_path / "2", "heart_rate_bpm")
    errors = np.array([abs(rates[t - 1] - wearer.heart_rate_bpm(t)) for t in range(12, 24)])
    walking = unet["by_activity"]["walking"]
    assert (walking["heart_mae"], walking["heart_coverage"]) == pytest.approx(
        (np.nanmean(errors), np.isfinite(errors).mean()), abs=1e-3
    )
    assert f"{walking['heart_mae']:.2f} ({walking['heart_coverage']:.2f})" in capsys.readouterr().out
    assert list(unet["by_subject"]) == PEOPLE
    assert wavelet["against_first"]["beat_f1"]["difference"] < 0
    assert unet["confusions"]["phase"]["exhale"]["exhale"] >= 12
    page = phone()
    page.goto((tmp_path / "evaluation.html").as_uri())
    assert page.locator("td", has_text=PEOPLE[0]).count() > 0
    assert page.locator("b").count() == 0
    assert page.get_by_text("Drag a plot sideways").is_visible()
    pictures = page.eval_on_selector_all("img", "all => all.filter(x => x.naturalWidth).map(x => x.alt).join()")
    for word in ("Bland-Altman", "distribution", "calibration", "each subject", "Confusion of phase"):
        assert word in pictures
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_person_whom_the_model_has_heard_is_refused_unless_asked_for(dataset, tmp_path, capsys):
    model = shutil.copytree(shipped("heart-unet"), tmp_path / "mine")
    card = json.loads((model / "model.json").read_text())
    card["training"] = {"datasets": ["its-old-name"], "subjects": {"its-old-name": ["=b"], "elsewhere": ["c"]}}
    (model / "model.json").write_text(json.dumps(card))
    assert run("evaluate", dataset, "--model", model, "--out", tmp_path / "out") == 1
    assert "was trained on =b, which would make its figures too good" in capsys.readouterr().err
    assert run("evaluate", dataset, "--model", model, "--out", tmp_path / "out", "--allow-trained") == 0
    assert "was trained on =b" in (tmp_path / "out/evaluation.html").read_text()


def test_folds_leave_their_subject_out_and_resume(dataset, tmp_path, capsys):
    command = ("evaluate", dataset, "--loso", "nmf", "--out", tmp_path)
    assert run(*command) == 0
    first, cards = results(tmp_path), sorted(tmp_path.glob("folds/*/model/model.json"))
    for person, card in zip(PEOPLE, cards, strict=True):
        assert {*json.loads(card.read_text())["training"]["subjects"][dataset.name]} == {*PEOPLE, "room"} - {person}
    assert list(first["nmf, subject left out"]["by_subject"]) == PEOPLE
    shutil.rmtree(cards[1].parent)
    assert run(*command, "--seed", 2) == 1
    assert run(*command) == 0
    assert "1 of 3 folds" in capsys.readouterr().err
    assert results(tmp_path) == first
