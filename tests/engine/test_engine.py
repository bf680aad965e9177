import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from earbeat import Beat, Breath, Channels, EarbeatError, Engine, Vitals
from earbeat.engine.dsp.resample import resample
from earbeat.sources.simulated.wearer import Stage, Wearer
from support import column, events, heart_errors, measure, only

RATES = ("heart_rate_bpm", "breath_rate_bpm", "cadence_spm")


@pytest.fixture(scope="module")
def walk():
    samples = Wearer([Stage(21, 92, 20, 112)], 8000, seed=1).audio()[:-3000]
    readings = measure(samples, 8000)
    assert all(np.isfinite(column(readings, name)[-1]) for name in RATES)
    return samples, readings


def assert_alike(rates, others, tolerance):
    """A rate's first second lies at the threshold of confidence, and may fall on either side."""
    assert (np.isnan(rates) != np.isnan(others)).sum() <= 1
    assert np.nanmax(np.abs(rates - others)) <= tolerance


@settings(max_examples=5)
@given(cuts=st.lists(st.integers(0, 165_000), max_size=40))
def test_block_sizes_change_nothing(walk, cuts):
    samples, whole = walk
    engine = Engine(8000)
    pieces = [reading for block in np.split(samples, sorted(cuts)) for reading in engine.push(block)]
    assert pieces + engine.finish() == whole


@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (2**15, 0), (-1, 0), (0.5, 0.3)])
def test_gain_polarity_and_offset_change_no_rate(walk, gain, offset):
    samples, whole = walk
    for name in RATES:
        changed = column(measure(samples * gain + offset, 8000), name)
        assert_alike(changed, column(whole, name), 1.5 if gain < 0 else 0.3)


@pytest.mark.parametrize("rate_hz", [4000, 11025, 22050, 22051, 48000])
def test_sample_rate_changes_no_rate(walk, rate_hz):
    samples, whole = walk
    readings = measure(signal.resample_poly(samples, rate_hz, 8000), rate_hz)
    for name in RATES:
        assert_alike(column(readings, name), column(whole, name), 0.75)


@given(rate_hz=st.integers(1000, 9000) | st.sampled_from([22050, 44100]), tone_hz=st.floats(1, 60))
def test_resampling_keeps_a_tone_in_level_and_time(rate_hz, tone_hz):
    heard = resample(np.sin(2 * np.pi * tone_hz * np.arange(3 * rate_hz) / rate_hz)[:, None], rate_hz, 200)
    np.testing.assert_allclose(heard[20:-20, 0], np.sin(2 * np.pi * tone_hz * np.arange(600) / 200)[20:-20], atol=0.01)


def test_at_1_khz_the_heart_is_measured_and_breathing_comes_from_the_beats_alone(resting):
    readings = measure(signal.resample_poly(resting.audio(), 1, 8), 1000)
    assert heart_errors(readings, resting)[11:].max() < 1
    assert {row.breath_source for row in only(Vitals, readings)} == {None, "beats"}
    assert column(readings, "breath_rate_bpm")[-1] == pytest.approx(15, abs=1)
    assert not only(Breath, readings)


def test_each_second_gets_its_row_at_once_and_beats_and_breaths_follow_within_3_s(resting):
    engine, found = Engine(8000), []
    for second, block in enumerate(resting.seconds(), 1):
        readings = engine.push(block)
        assert [row.time_s for row in only(Vitals, readings)] == [second]
        ends_s = [beat.time_s for beat in only(Beat, readings)] + [breath.end_s for breath in only(Breath, readings)]
        assert all(second - 3 <= end_s <= second for end_s in ends_s)
        found += ends_s
    assert len(found) > 50


@pytest.mark.parametrize("kind", ["silence", "offset", "white", "brown", "hum", "nan"])
@pytest.mark.parametrize("microphone", ["in-ear", "headset"])
def test_no_wearer_gives_no_number(kind, microphone):
    noise = np.random.default_rng(0).normal(0, 0.01, (35 * 4000, 2))
    samples = {
        "silence": noise * 0,
        "offset": noise * 0 + 0.2,
        "white": noise,
        "brown": signal.lfilter([1], [1, -0.995], noise, axis=0),
        "hum": noise / 100 + np.sin(2 * np.pi * 50 * np.arange(len(noise)) / 4000)[:, None],
        "nan": noise * np.nan,
    }[kind]
    readings = measure(samples, 4000, microphone=microphone)
    assert len(only(Vitals, readings)) == 35
    assert all(np.isnan(column(readings, name)).all() for name in RATES)
    assert not only(Beat, readings) + only(Breath, readings)


def test_warm_up_is_empty_and_each_rate_has_a_confidence(resting):
    readings = measure(resting.audio(), 8000)
    assert np.isnan(column(readings, "heart_rate_bpm")[:9]).all()
    for kind in ("heart", "breath"):
        rate, confidence = column(readings, f"{kind}_rate_bpm"), column(readings, f"{kind}_confidence")
        assert (np.isnan(rate) == np.isnan(confidence)).all()
        assert 0.5 < confidence[-1] <= 1


def test_one_ear_is_enough_and_channels_choose_it(resting):
    ear = resting.audio()[:, 1]
    mono = measure(ear, 8000)
    assert heart_errors(mono, resting)[11:].max() < 1
    chosen = measure(np.column_stack([ear * 0, ear * 0, ear]), 8000, channels=Channels(left=2))
    assert chosen == mono


@pytest.mark.parametrize("fault", ["silent", "noise"])
def test_a_failed_ear_is_reported_and_the_other_carries_on(resting, fault):
    samples = resting.audio()
    span = slice(int(15.4 * 8000), 30 * 8000)
    samples[span, 0] = np.random.default_rng(0).uniform(-1, 1, span.stop - span.start) * (fault == "noise")
    readings = measure(samples, 8000)
    assert heart_errors(readings, resting)[11:].max() < 1
    assert np.abs(column(readings, "breath_rate_bpm")[20:] - 15).max() < 1
    assert [detail for _, detail in events(readings, "fault")] == [f"left channel: {fault}"]
    assert [detail for _, detail in events(readings, "recovered")] == ["left channel"]


def test_a_few_nans_are_bridged_and_reported(resting):
    samples = resting.audio() + 0.2
    samples[100_000:100_005] = np.nan
    readings = measure(samples, 8000)
    assert heart_errors(readings, resting)[11:].max() < 1
    assert events(readings, "repair") == [(12, "10 samples were not numbers")]


def test_lost_audio_is_empty_and_raises_nothing_even_on_a_headset(resting):
    engine = Engine(8000, microphone="headset")
    before = engine.push(resting.audio())
    during = engine.push(np.zeros((45 * 8000, 2)), lost=True)
    assert column(before, "breath_rate_bpm")[-1] == pytest.approx(15, abs=1)
    assert [r for r in during if not isinstance(r, Breath)] == [Vitals(second) for second in range(41, 86)]


def test_suspended_work_is_empty_and_comes_back_at_the_right_times(resting):
    engine, readings = Engine(8000), []
    for second, block in enumerate(resting.seconds()):
        engine.suspend(["heart", "cadence"] if 14 <= second < 20 else [])
        readings += engine.push(block)
    errors = heart_errors(readings, resting)
    assert np.isnan(errors[14:28]).all()
    assert errors[30:].max() < 1
    assert max(np.abs(resting.beats_s - beat.time_s).min() for beat in only(Beat, readings)) < 0.1


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: Engine(500), "sample rate is 500"),
        (lambda: Engine(8000, heart_method="magic"), "choose from unet"),
        (lambda: Engine(8000).push(np.zeros((2, 8000))), "samples by"),
        (lambda: Engine(8000).push(["a"]), "real numbers"),
        (lambda: Engine(8000, channels=Channels(0, 3)).push(np.zeros((9, 2))), "the audio has 2"),
        (lambda: [e := Engine(8000), e.push(np.zeros(9)), e.push(np.zeros((9, 2)))], "had 1 channels"),
        (lambda: [e := Engine(8000), e.finish(), e.push(np.zeros(9))], "has finished"),
    ],
)
def test_misuse_names_its_cause(use, cause):
    with pytest.raises(EarbeatError, match=cause):
        use()


def test_as_a_library_it_measures_on_one_thread_and_gives_the_others_back():
    program = """
import earbeat, numpy, threadpoolctl
def threads(): return {library["num_threads"] for library in threadpoolctl.threadpool_info()}
class Watched(earbeat.Engine):
    def _stage(self, name):
        during.update(threads())
        return super()._stage(name)
before, during = threads(), set()
Watched(1000).push(numpy.ones(1000))
print(during, threads() == before)
"""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "{1} True\n"
