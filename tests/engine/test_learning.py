"""How the wearer's beat is first learnt."""

from types import SimpleNamespace

import numpy as np
import pytest

from earbeat import Beat
from earbeat.engine.dsp.whitening import BINS, Whitener
from earbeat.engine.heart.candidates import REACH, SPAN, Candidates
from earbeat.engine.heart.lessons import Lessons
from earbeat.engine.method import Rate


def pulse(shift):
    """In two ears, with an energy of 16."""
    lag = np.arange(SPAN) - SPAN / 2 - shift
    ears = np.exp(-0.5 * (lag / 4) ** 2) * np.sin(lag + np.array([[0], [1]]))
    return 4 * ears / np.linalg.norm(ears)


@pytest.mark.parametrize("seed", range(4))
def test_faint_beats_at_rough_times_between_heel_strikes_give_their_waveform(seed):
    rng, candidates = np.random.default_rng(seed), Candidates()
    for _ in range(40):
        variance = 1 + 400 * (np.abs(np.arange(SPAN) - rng.uniform(0, SPAN)) < 6)
        candidates.add(pulse(rng.integers(-4, 5)) + np.sqrt(variance) * rng.standard_normal((2, SPAN)), variance)
    waveform = candidates.template(Whitener(np.ones(BINS), 5)).waveform
    likeness = max(np.vdot(waveform, pulse(shift)[:, REACH:-REACH]) for shift in range(-REACH, REACH + 1))
    assert likeness / (4 * np.linalg.norm(waveform)) > 0.85


def chosen(lessons, start_s, rate_bpm, stepping, learnt):
    """The intervals between the lessons of 10 s, in beats."""
    beats, times_s = [Beat(time_s, 1) for time_s in start_s + np.arange(0.1, 10, 60 / rate_bpm)], []
    for end_s in range(start_s + 1, start_s + 11):
        times_s += lessons.choose(SimpleNamespace(end_s=end_s, final=False), beats, Rate(rate_bpm, 1), stepping, learnt)
    return set(np.rint(np.diff(times_s) * rate_bpm / 60))


@pytest.mark.parametrize(("rate_bpm", "stepping", "apart"), [(170, True, 2), (100, True, 1), (170, False, 1)])
def test_a_rate_that_may_be_doubled_teaches_every_other_beat(rate_bpm, stepping, apart):
    assert chosen(Lessons(), 0, rate_bpm, stepping, learnt=False) == {apart}


def test_a_beat_from_rest_goes_on_learning_from_every_beat_until_it_is_forgotten():
    lessons = Lessons()
    chosen(lessons, 0, 70, stepping=False, learnt=True)
    assert chosen(lessons, 10, 170, stepping=True, learnt=True) == {1}
    assert chosen(lessons, 20, 170, stepping=True, learnt=False) == {2}
