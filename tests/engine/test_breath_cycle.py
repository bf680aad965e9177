"""The breath tracker and its rivals, on hand-made outputs and inputs of the network."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from earbeat.engine.breath.cycle import CycleTracker
from earbeat.engine.breath.features import FRAME_HZ, FRAME_S, WINDOW
from earbeat.engine.breath.rivals import BeatLock, click_rate_bpm, rival_rates_bpm
from earbeat.engine.method import Rate

SMOOTH = np.zeros((WINDOW, 4), np.float32)


def tracked(rates_bpm, length=0.9, rivals_bpm=()):
    """The tracker's answer in each second from 15, for a phasor that turns at these rates, one for each second."""
    phasor = length * np.exp(2j * np.pi * np.cumsum(np.repeat(rates_bpm, FRAME_HZ)) / 60 / FRAME_HZ)
    tracker = CycleTracker()
    ends = range(15 * FRAME_HZ, len(phasor) + 1, FRAME_HZ)
    return [tracker.update(phasor[:end][-WINDOW:], rivals_bpm) for end in ends]


@settings(max_examples=15)
@given(rate_bpm=st.floats(5, 88))
def test_a_steady_phasor_gives_its_rate(rate_bpm):
    rate = tracked([rate_bpm] * 32)[-1]
    assert rate.per_minute == pytest.approx(rate_bpm, rel=0.005)
    assert 0.6 < rate.confidence <= 0.9


@pytest.mark.parametrize(("before_bpm", "after_bpm"), [(20, 45), (50, 25), (30, 40)])
def test_a_sudden_change_is_followed_within_seconds(before_bpm, after_bpm):
    rates = tracked([before_bpm] * 30 + [after_bpm] * 22)[15:]
    assert abs(rates[12].per_minute - after_bpm) < abs(rates[12].per_minute - before_bpm)
    assert rates[22].per_minute == pytest.approx(after_bpm, abs=0.5)


def test_faint_breaths_count_toward_the_mean_rate():
    clear = np.arange(40) < 30
    rate = tracked(np.where(clear, 38, 46), np.repeat(np.where(clear, 0.9, 0.45), FRAME_HZ))[-1]
    assert rate.per_minute == pytest.approx(42, abs=1.6)


def test_at_a_rivals_rate_only_a_clear_phasor_counts():
    assert tracked([60] * 30, 0.5, [75])[-1].confidence > 0.4
    assert tracked([60] * 30, 0.5, [61])[-1].confidence < 0.15
    assert tracked([60] * 30, 0.95, [61])[-1].confidence > 0.7


@pytest.mark.parametrize(("breaths_a_beat", "locked"), [(1, True), (0.96, False), (1.04, False), (0.25, False)])
def test_only_a_rhythm_that_keeps_time_with_the_beats_is_the_hearts(breaths_a_beat, locked):
    beats_s = np.cumsum(0.85 + 0.06 * np.sin(np.arange(40))) - 1
    time_s = np.arange(WINDOW) / FRAME_HZ
    phasor = 0.9j * np.exp(2j * np.pi * breaths_a_beat * np.interp(time_s, beats_s, np.arange(40)))
    lock = BeatLock()
    assert not lock.explains(70 * breaths_a_beat, phasor, time_s[-1])
    lock.add(np.delete(beats_s[beats_s < time_s[-1] - 2], 25))  # one was missed, and the newest are not final yet
    assert lock.explains(70 * breaths_a_beat, phasor, time_s[-1]) == locked


def test_the_rivals_of_a_heart_and_of_steps():
    assert rival_rates_bpm(None, None, click_rate_bpm(SMOOTH)) == []
    assert sorted(rival_rates_bpm(Rate(140, 1), Rate(170, 1), None)) == [30, 70, 85, 140, 170]


@settings(max_examples=15)
@given(period_s=st.floats(0.6, 3.4))  # in this noise, slower clicks are found only at whole numbers of frames
@example(period_s=5)
def test_a_click_is_a_rival_and_a_swell_of_noise_is_not(period_s):
    time_s = np.arange(WINDOW) / FRAME_HZ
    grain = np.random.default_rng(0).normal(0, 0.4, SMOOTH.shape)
    from_click_s = np.abs((time_s + period_s / 2) % period_s - period_s / 2)
    clicks = 3 * np.clip((0.05 - from_click_s) / FRAME_S + 0.5, 0, 1)[:, None] + grain  # as the frames blur 0.1 s
    assert rival_rates_bpm(None, None, click_rate_bpm(clicks)) == pytest.approx(
        [60 / period_s, 30 / period_s], rel=0.04
    )
    swells = np.abs(np.sin(np.pi * time_s / (period_s + 2)))[:, None] + grain
    assert click_rate_bpm(swells) is None
