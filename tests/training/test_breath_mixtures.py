"""The examples that the default breath networks learn from."""

import numpy as np

from earbeat.engine.breath.features import PROFILES, WINDOW
from earbeat_host.datasets.labels import Label
from earbeat_host.training.mixtures import breath_rivals as rivals
from earbeat_host.training.mixtures.breath_airflow import Airflow
from earbeat_host.training.mixtures.breath_bands import TIME_S, Bands
from earbeat_host.training.mixtures.breath_sources import EXHALE, Marked

BANDS = Bands(PROFILES["in-ear"])


def test_the_sound_of_hard_breathing_dips_where_its_labelled_cycle_turns():
    rng, at_turns = np.random.default_rng(0), []
    for _ in range(20):
        breathing = Airflow(BANDS).draw(rng)
        assert (np.diff(breathing.cycles) > 0).all()
        level_db = 10 * np.log10(breathing.power.sum(axis=1))
        at_turns.append(level_db[np.abs((breathing.cycles + 0.5) % 1 - 0.5) < 0.02].mean() - level_db.mean())
    assert max(at_turns) < 0
    assert np.median(at_turns) < -3


def test_labelled_breaths_are_played_louder_and_softer_over_the_same_background():
    rng, power = np.random.default_rng(0), np.ones((4000, 8), np.float32)
    power[np.arange(4000) % 400 < 150, :3] = 30
    marked = Marked(power, [Label(start_s, start_s + 1.5, ("exhale", "nose")) for start_s in range(0, 40, 4)])
    drawn = [marked.draw(rng) for _ in range(40)]
    levels = [np.median(each.power[each.phase == EXHALE], axis=0) for each in drawn if (each.phase == EXHALE).any()]
    breath_db, background_db = 10 * np.log10(levels)[:, [0, -1]].T
    assert breath_db.min() < 10 < 23 < breath_db.max()
    np.testing.assert_allclose(background_db, 0, atol=0.01)


def test_the_background_ducks_under_a_rival_and_nowhere_else():
    rival = (TIME_S % 1 < 0.1)[:, None].astype(float)
    gain = rivals.ducking(np.random.default_rng(0), BANDS, rival)[:, -1]
    assert gain[rival[:, 0] > 0].max() < 0.7
    assert gain[rival[:, 0] == 0].min() == 1


def test_a_recorded_heart_is_moved_onto_the_new_beats():
    rng, marks_s = np.random.default_rng(0), np.arange(1.0, 9, 0.8)
    power = np.zeros((1000, 1))
    power[np.round(100 * marks_s).astype(int)[:, None] + np.arange(-4, 5)] = 1
    beats_s = np.arange(-1.0, 33, 1.1)
    loud_s = TIME_S[rivals.recorded_heart(rng, beats_s, power, marks_s)[:, 0] > 0]
    assert len(set(np.searchsorted(beats_s, loud_s))) == 28
    assert ((loud_s + 1) % 1.1 < 0.2).all()


def test_every_rival_is_finite_power_that_fills_the_window():
    rng = np.random.default_rng(0)
    for _ in range(30):
        for power in (
            rivals.clicks(rng, BANDS),
            rivals.footsteps(rng, BANDS, rivals.step_times(rng)),
            rivals.heart_thuds(rng, rivals.beat_times(rng)),
        ):
            assert len(power) == WINDOW
            assert 0 <= power.min() < power.max() < np.inf
            assert power[-WINDOW // 3 :].max() > 0.01 * power.max()
