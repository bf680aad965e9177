import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from earbeat import Event, Vitals
from earbeat.sources.file.source import FileSource
from earbeat.sources.simulated.wearer import Stage, Wearer
from earbeat_host.inspection.silences import find_silences
from earbeat_host.inspection.sound import view_sound
from earbeat_host.results import Results
from support import run
from trials import HOSTILE, store_trial


def opened(phone, path, span=""):
    page, problems = phone(), []
    page.set_default_timeout(180_000)  # on a loaded machine, Plotly's script alone can take half a minute
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url.startswith(("data:", "file:")) or problems.append(request.url))
    page.goto(path.as_uri() + span)
    page.wait_for_selector("#plot .trace", state="attached")
    return page, problems


def drawn(page, name, key="x"):
    return np.array(
        page.evaluate("([n, k]) => document.getElementById('plot').data.find(t => t.name == n)[k]", [name, key]), float
    )


def test_a_plain_file_zooms_to_its_single_beats_and_steps(tmp_path, phone):
    wearer = Wearer([Stage(30, 66, 15), Stage(20, 80, 18, 110)], 4000, seed=1)
    soundfile.write(tmp_path / "a.flac", wearer.audio(), 4000, "PCM_24")
    (tmp_path / "rr.txt").write_text("".join(f"{1000 * interval_s:.0f}\n" for interval_s in np.diff(wearer.beats_s)))
    strap = ("--reference", tmp_path / "rr.txt", "--offset", wearer.beats_s[0])
    assert run("inspect", tmp_path / "a.flac", *strap) == 0
    page, problems = opened(phone, tmp_path / "a.inspect.html", "#15-24")
    assert "Warming up" in page.inner_text("#no-heart")
    assert len(drawn(page, "exhale")) > 0
    page.get_by_label("Zoom in").tap()
    expect(page.locator("#shown")).to_have_text("18.00 to 21.00 s")
    beats_s = wearer.beats_s[(wearer.beats_s > 18) & (wearer.beats_s < 21)]
    np.testing.assert_allclose(drawn(page, "strap's beat"), beats_s, atol=0.01)
    assert np.abs(drawn(page, "beat")[:, None] - wearer.beats_s).min(axis=1).max() < 0.1
    page.get_by_label("Zoom in").tap()
    for ear, side in enumerate(("left", "right")):
        times_s, samples = (drawn(page, f"{side} waveform", key) for key in "xy")
        assert np.corrcoef(samples, wearer.audio()[np.rint(4000 * times_s).astype(int), ear])[0, 1] > 0.95
    page.evaluate("location.hash = '42-47'")
    expect(page.locator("#shown")).to_have_text("42.00 to 47.00 s")
    steps_s = drawn(page, "step")
    assert len(steps_s) == pytest.approx(9, abs=1)
    assert np.abs(steps_s[:, None] - wearer.steps_s).min(axis=1).max() < 0.1
    assert page.locator("#plot .hm image").count() == 2
    assert (problems, page.evaluate("document.documentElement.scrollWidth")) == ([], 360)
    page.evaluate("document.getElementById('view').hidden = true; location.hash = '10-40'")  # a plot with no width
    expect(page.locator("#shown")).to_have_text("10 to 40 s")
    assert drawn(page, "left waveform").max() == pytest.approx(40, abs=0.5)


def test_a_recording_without_audio_shows_its_readings_and_text_stays_text(tmp_path, phone):
    assert run("inspect", store_trial(tmp_path), "--out", tmp_path / "page.html") == 0
    page, problems = opened(phone, tmp_path / "page.html")
    assert "saved no audio" in page.inner_text("body")
    assert HOSTILE in page.inner_text("#events")
    assert page.locator("#events").evaluate("list => list.scrollHeight <= list.clientHeight")
    assert page.locator(".annotation-text").all_text_contents()[1].startswith(HOSTILE[:8])
    assert "20 to 30 s Audio was lost." in page.inner_text("#no-heart")
    page.get_by_role("link", name="20 to 30 s").first.tap()
    expect(page.locator("#shown")).to_have_text("15 to 35 s")
    assert list(drawn(page, "beat")) == [t + 0.5 for t in (*range(15, 20), *range(30, 35))]
    assert (problems, page.locator("b, img").count()) == ([], 0)


@pytest.mark.parametrize(("method", "told"), [("unet", True), ("envelope", False)])
def test_a_trial_that_began_with_no_rest_is_told_that_no_beat_was_learnt(tmp_path, method, told):
    soundfile.write(tmp_path / "a.flac", Wearer([Stage(25, 0, 0, 165)], 1000, seed=1).audio(), 1000, "PCM_24")
    assert run("inspect", tmp_path / "a.flac", "--heart-method", method) == 0
    spans = re.search(r'id="no-heart">(.*?)</section>', (tmp_path / "a.inspect.html").read_text(), re.DOTALL)[1]
    assert ("beat was not learnt" in spans) == told


def test_the_page_never_replaces_the_audio(tmp_path, capsys):
    assert run("inspect", tmp_path / "a.wav", "--out", tmp_path / "a.wav") == 1
    assert run("inspect", tmp_path / "a.wav") == 1
    assert re.search(r"should end in \.html\n.*a\.wav: No such file", capsys.readouterr().err)


@pytest.mark.parametrize("duration_s", [4, 20_000], ids=["in full", "thinned"])
def test_the_spectrogram_puts_a_sound_at_its_time_and_frequency(tmp_path, duration_s):
    time_s = np.arange(int(4.3 * 8000)) / 8000
    burst = np.exp(-(((time_s - 2) / 0.2) ** 2)) * np.sin(2 * np.pi * 500 * time_s)
    soundfile.write(tmp_path / "a.wav", np.stack([0 * burst, 0.5 * burst + 0.3], axis=1), 8000, "FLOAT")
    sound = view_sound(FileSource(tmp_path / "a.wav"), "in-ear", duration_s)
    power = 10 ** (sound.spectrogram_db.astype(float) / 10)
    frames_s = sound.first_frame_s + np.arange(len(power)) / sound.frame_hz
    assert np.average(frames_s, weights=power[:, 1].sum(axis=1)) == pytest.approx(2, abs=0.01)
    assert sound.bands_hz[power[:, 1].sum(axis=0).argmax()] == pytest.approx(500, rel=0.06)
    assert np.abs(sound.waveform).max() < 0.01


def test_each_span_without_a_rate_names_what_was_in_the_way():
    rows = [Vitals(t, 60, 12, seal_left="good") for t in range(1, 101)]
    changes = {20: {"seal_left": "loose"}, 40: {"cadence_spm": 170}, 60: {}, 80: {}}
    for first, change in changes.items():
        rows[first : first + 10] = [replace(row, heart_rate_bpm=None, **change) for row in rows[first : first + 10]]
    events = [
        *(Event(15, "wearer", "beat learnt"), Event(35, "wearer", "beat forgotten")),
        *(Event(61, "fault", "overload: not measuring heart"), Event(70, "recovered", "overload")),
        Event(75, "fault", "disk: full"),
    ]
    levels_db = np.where((np.arange(100) >= 40) & (np.arange(100) < 50), -20.0, -45.0)
    loose, run, shed, unknown = find_silences(Results([*rows, *events]), levels_db, {})
    assert (loose.from_s, loose.to_s, loose.findings) == (20, 30, ["The left earbud's seal was loose."])
    assert re.fullmatch(r"There were footsteps.*beat was not learnt.*25 dB louder.*", " ".join(run.findings))
    assert shed.findings == ["Fault: overload: not measuring heart."]
    assert unknown.findings[0].startswith("No cause was found")


def test_the_level_is_not_blamed_for_the_warm_up():
    rows = [Vitals(t, 60 if t >= 10 else None, 12) for t in range(1, 41)]
    (first,) = find_silences(Results(rows), np.where(np.arange(40) < 10, -55.0, -45.0), {})
    assert first.findings == ["Warming up."]
