"""The default breath method, on the simulated wearer."""

import numpy as np
import pytest
from scipy import signal

from earbeat import Breath, Engine, Limits, Vitals
from earbeat.engine.breath.features import WINDOW, ContrastWindow, breath_features, folded
from earbeat.sources.simulated.wearer import Stage, Wearer
from earbeat_host.datasets.labels import Label
from earbeat_host.evaluation.metrics import Tally
from support import column, events, measure, only


def heard_rates(readings):
    """For each second, the breathing rate if the sound gave it."""
    sources = np.array([row.breath_source for row in only(Vitals, readings)])
    return np.where(sources == "sound", column(readings, "breath_rate_bpm"), np.nan)


@pytest.mark.parametrize("rate_bpm", [5.5, 12, 30, 68])
def test_the_whole_range_of_rates(rate_bpm):
    readings = measure(Wearer([Stage(45, 75, rate_bpm)], 4000, seed=3).audio(), 4000)
    np.testing.assert_allclose(heard_rates(readings)[35:], rate_bpm, rtol=0.08, atol=0.1)


@pytest.mark.parametrize("cadence_spm", [130, 164])
def test_a_runner_who_breathes_once_in_two_steps(cadence_spm):
    readings = measure(Wearer([Stage(25, 145, cadence_spm / 2, cadence_spm)], 4000, seed=2).audio(), 4000)
    assert column(readings, "cadence_spm")[-1] == pytest.approx(cadence_spm, abs=3)
    np.testing.assert_allclose(heard_rates(readings)[20:], cadence_spm / 2, rtol=0.04)


def test_a_narrow_band_in_which_inhale_and_exhale_sound_alike():
    rng, time_s = np.random.default_rng(0), np.arange(30 * 4000) / 4000
    flow = np.sin(2 * np.pi * 42 / 60 * time_s + 0.4 * np.sin(time_s))
    rush = rng.standard_normal(len(time_s)) * (0.05 + np.abs(flow + 0.08) ** 0.7)
    samples = signal.sosfilt(signal.butter(6, [100, 400], "bandpass", fs=4000, output="sos"), rush)
    np.testing.assert_allclose(heard_rates(measure(samples, 4000))[20:], 42, atol=1.5)


def test_follows_a_changing_rate_under_footsteps():
    wearer = Wearer([Stage(30, 110, 16, 160), Stage(50, 150, 40, 160)], 4000, seed=2)
    errors = np.abs(
        column(measure(wearer.audio(), 4000), "breath_rate_bpm") - [wearer.breath_rate_bpm(t) for t in range(1, 81)]
    )
    assert np.isfinite(errors[20:]).mean() > 0.8
    assert np.nanmean(errors[20:]) < 1.5


@pytest.mark.parametrize("microphone", ["in-ear", "headset"])
def test_phases_their_ratio_and_the_pause(resting, microphone):
    readings = measure(resting.audio(), 8000, microphone=microphone)
    truth = [breath for breath in resting.breaths() if breath.end_s < 40]
    tally = Tally()
    tally.add_events(only(Breath, readings), [Label(b.start_s, b.end_s, (b.phase,)) for b in truth])
    assert min(tally.figures().values()) > 0.85
    inhale_s, exhale_s = (np.median([b.end_s - b.start_s for b in truth[first::2]]) for first in (0, 1))
    last = only(Vitals, readings)[-1]
    assert last.inhale_exhale_ratio == pytest.approx(inhale_s / exhale_s, abs=0.1)
    assert last.pause_s == pytest.approx(60 / 15 - inhale_s - exhale_s, abs=0.3)
    assert (last.heart_rate_bpm is None) == (microphone == "headset")
    # The simulator models neither nose nor mouth, so naming one would be a guess. Rounding may tip a single breath.
    assert sum(breath.path is not None for breath in only(Breath, readings)) <= 1


def test_unequal_footsteps_are_no_breath():
    wearer = Wearer([Stage(45, 95, 0, 112)], 4000, seed=2)
    time_s = np.arange(45 * 4000) / 4000
    latest = np.searchsorted(wearer.steps_s, time_s) - 1
    scuffs = np.exp(-np.abs(time_s - wearer.steps_s[latest]) / 0.06) * (1 + 2 * (latest % 2))
    samples = wearer.audio() + (1e-3 * scuffs * np.random.default_rng(0).standard_normal(len(time_s)))[:, None]
    assert np.isnan(column(measure(samples, 4000), "breath_rate_bpm")).all()


@pytest.mark.parametrize(("microphone", "period_s"), [("in-ear", 1), ("in-ear", 2.7), ("headset", 1)])
def test_a_periodic_click_is_no_breath(microphone, period_s):
    time_s = np.arange(25 * 4000) / 4000
    samples = np.random.default_rng(0).standard_normal(len(time_s)) * (0.01 + (time_s % period_s < 0.1))
    readings = measure(samples, 4000, microphone=microphone)
    assert np.isnan(column(readings, "breath_rate_bpm")).all()
    assert len(only(Breath, readings)) <= 2  # the first may pass, before there is a rhythm


def test_silent_breathing_is_measured_from_the_beats_and_the_heart_is_not_taken_for_it():
    # At 2 kHz the upper bands are empty, and show nothing but the heartbeat's leakage.
    wearer = Wearer([Stage(45, 62, 11, breath_audible=False)], 2000, seed=1)
    readings = measure(wearer.audio(), 2000, limits=Limits(max_breath_bpm=10, outside_limits_s=3))
    rows = only(Vitals, readings)
    assert np.isnan(heard_rates(readings)).all()
    assert {(row.breath_source, row.inhale_exhale_ratio, row.pause_s) for row in rows[35:]} == {("beats", None, None)}
    np.testing.assert_allclose(column(readings, "breath_rate_bpm")[35:], 11, atol=0.7)
    assert not only(Breath, readings) + events(readings, "alarm")


def test_hiss_that_dips_at_each_heart_sound_is_no_breath():
    # A limiter does this. The dips look like those of fast breathing, where its flow reverses.
    wearer = Wearer([Stage(35, 74, 12, breath_audible=False)], 4000, seed=1)
    time_s = np.arange(35 * 4000) / 4000
    since_s = time_s - wearer.beats_s[np.searchsorted(wearer.beats_s, time_s) - 1]
    dipped = (np.abs(since_s - 0.06) < 0.06) | (np.abs(since_s - 0.36) < 0.04)
    hiss = signal.sosfilt(
        signal.butter(4, 400, "highpass", fs=4000, output="sos"), np.random.default_rng(0).standard_normal(len(time_s))
    )
    readings = measure(wearer.audio() + (2e-3 * hiss * np.where(dipped, 0.3, 1))[:, None], 4000)
    assert column(readings, "heart_rate_bpm")[-1] == pytest.approx(74, abs=4)
    assert np.isnan(heard_rates(readings)).all()
    assert not events(readings, "alarm")


def test_panting_at_nearly_the_hearts_rate_is_breath():
    readings = measure(Wearer([Stage(35, 73, 70)], 4000, seed=3).audio(), 4000)
    np.testing.assert_allclose(heard_rates(readings)[25:], 70, atol=3)
    assert "breathing rate high" in str(events(readings, "alarm"))


def test_breath_that_goes_quiet_passes_to_the_beats_without_an_alarm_unless_it_is_suspended():
    engine = Engine(4000, limits=Limits(no_breath_s=25))
    *seconds, last = Wearer([Stage(22, 62, 14), Stage(33, 62, 14, breath_audible=False)], 4000, seed=1).seconds()
    readings = engine.push(np.concatenate(seconds))
    rows = only(Vitals, readings)
    assert (rows[20].breath_source, rows[-1].breath_source) == ("sound", "beats")
    assert not events(readings, "alarm")
    engine.suspend(["breath"])
    assert only(Vitals, engine.push(last))[0].breath_rate_bpm is None


def test_the_rate_empties_when_breathing_stops():
    rates = column(
        measure(Wearer([Stage(30, 70, 16), Stage(30, 70, 0)], 4000, seed=1).audio(), 4000), "breath_rate_bpm"
    )
    assert rates[28] == pytest.approx(16, abs=1)
    assert np.isnan(rates[45:]).all()


@pytest.mark.parametrize("first_level", [0, 1e-9, 1])
def test_a_streams_features_stay_close_to_those_of_training_even_when_sound_sets_in(first_level):
    seconds = np.random.default_rng(0).gamma(4, size=(50, 25, 2, 24))
    seconds[:33] *= first_level
    window = ContrastWindow()
    for count, power in enumerate(seconds, 1):
        whole = breath_features(np.concatenate(seconds[:count])[-WINDOW:])
        assert np.abs(folded(window.push(power)) - whole).mean() < 0.05
