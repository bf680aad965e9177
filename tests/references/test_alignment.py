"""Where a strap's beats and rates are placed. The engine's readings are made by hand, so that each case is exact."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from earbeat import Beat, Vitals
from earbeat_host.references.alignment import EARS_HZ, SOUND_LAG_S, align
from earbeat_host.references.matching import to_nearest
from earbeat_host.references.reference import Reference
from earbeat_host.results import Results


def heart(seed, *stages):
    """Beat times for stages of (seconds, bpm at their end). A fast heart is more even than a slow one."""
    rng, ends_s = np.random.default_rng(seed), np.cumsum([0, *(length_s for length_s, _ in stages)])
    beats_s = [0.5]
    while beats_s[-1] < ends_s[-1]:
        interval_s = 60 / np.interp(beats_s[-1], ends_s, [stages[0][1], *(bpm for _, bpm in stages)])
        beats_s.append(beats_s[-1] + interval_s + rng.normal(0, 0.045 * interval_s**3))
    return np.array(beats_s[:-1])


def hear(beats_s, *clear_s):
    """The engine is sure, to 5 ms, within the clear spans, and silent elsewhere."""
    heard_s = beats_s + SOUND_LAG_S + np.random.default_rng(1).normal(0, 0.005, len(beats_s))
    return Results(Beat(t, 0.9) for t in heard_s if any(a <= t < b for a, b in clear_s or [(0, np.inf)]))


def listed(beats_s, lost=()):
    """As a list of intervals gives them, which does not show what it lost."""
    return Reference("RR", [np.append(0, np.cumsum(np.delete(np.diff(beats_s), lost)))])


def right_labels(found, beats_s):
    labels_s = np.concatenate(found.beats_s)
    assert found.sure
    assert np.abs(to_nearest(labels_s, beats_s)).max() < 0.07
    return labels_s


REST_S = heart(0, (200, 66))
TRIAL_S = heart(0, (40, 66), (40, 120), (150, 170), (30, 130))


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(5, 140), st.integers(1, 60))
def test_a_loss_at_rest_is_unknown_and_shifts_nothing(first, count):
    found = align(listed(REST_S, range(first, first + count)), hear(REST_S), 200)
    labels_s = right_labels(found, REST_S)
    assert len(labels_s) >= len(REST_S) - count - 22
    for missing_s in REST_S[(np.abs(to_nearest(REST_S, labels_s)) > 0.1) & (labels_s[0] < REST_S)]:
        assert any(start_s < missing_s < end_s for start_s, end_s in found.unknown_s) or missing_s > 197


@pytest.mark.parametrize("clear_s", [[(0, 40)], [(0, 40), (240, 260)]])
@pytest.mark.parametrize("until_s", [150, 260])
def test_a_part_that_is_anchored_at_rest_stays_labelled_through_the_run(clear_s, until_s):
    own_s = TRIAL_S[until_s > TRIAL_S]
    found = align(listed(own_s), hear(TRIAL_S, *clear_s), 260)
    assert len(right_labels(found, TRIAL_S)) == len(own_s)
    assert not found.unknown_s


@pytest.mark.parametrize("lost", [[75], range(200, 350)], ids=["a beat", "a minute"])
def test_a_loss_in_the_run_that_the_last_rest_shows_makes_the_run_unknown(lost):
    found = align(listed(TRIAL_S, lost), hear(TRIAL_S, (0, 40), (240, 260)), 260)
    assert len(right_labels(found, TRIAL_S)) > 40
    assert any(start_s < 45 and end_s > 235 for start_s, end_s in found.unknown_s)


def test_an_even_pulse_that_fits_by_chance_after_a_loss_confirms_nothing():
    early_s = TRIAL_S[TRIAL_S < 230]
    beats_s = np.append(early_s, early_s[-1] + np.cumsum([0.36] * 70 + [0.4] * 30))
    lost = np.flatnonzero(np.abs(np.cumsum(np.diff(beats_s)[200:240]) / 0.36 % 1 - 0.5) > 0.45)[-1] + 1
    found = align(listed(beats_s, range(200, 200 + lost)), hear(beats_s, (0, 40), (232, 253)), 270)
    assert len(right_labels(found, beats_s)) > 40


def test_ten_seconds_of_false_beats_under_steps_cost_no_label():
    beats = hear(np.append(TRIAL_S[TRIAL_S < 40], 150 + 0.35 * np.arange(30))).beats
    heard = Results([*beats, *(Vitals(second, cadence_spm=171) for second in range(50, 230))])
    assert len(right_labels(align(listed(TRIAL_S), heard, 260), TRIAL_S)) == len(TRIAL_S)


def test_a_part_that_a_break_cuts_off_from_every_anchor_is_unknown():
    reference = Reference("RR", [TRIAL_S[:200], TRIAL_S[200:] + 30], stamped=True)
    found = align(reference, hear(TRIAL_S, (0, 40)), 260)
    assert len(right_labels(found, TRIAL_S)) == 200
    assert align(reference, hear(TRIAL_S, (0, 20), (240, 260)), 260).sure
    assert found.unknown_s == [(pytest.approx(TRIAL_S[199], abs=0.02), 260)]


def test_parts_between_which_nothing_was_lost_are_joined():
    found = align(Reference("RR", [REST_S[:101], REST_S[100:] + 500]), hear(REST_S), 200)
    assert len(right_labels(found, REST_S)) == len(REST_S)
    assert not found.unknown_s


def test_an_hour_with_drift_from_a_strap_that_started_first():
    beats_s = heart(5, *[(600, 66), (300, 100), (300, 150)] * 3)
    found = align(listed(beats_s * (1 + 60e-6)), hear(beats_s - 60), 3540)
    assert len(right_labels(found, beats_s - 60)) >= np.sum(beats_s > 60) - 1
    assert found.offset_s == pytest.approx(beats_s[0] - 60, abs=0.02)
    assert float(found.finding.split("drift ")[1].split()[0]) == pytest.approx(-60, abs=5)


def test_beats_far_from_anything_heard_are_not_guessed():
    beats_s = heart(0, (1200, 66))
    found = align(listed(beats_s * (1 + 100e-6)), hear(beats_s, (0, 90)), 1200)
    assert 300 < right_labels(found, beats_s)[-1] < 450


def pulses(times_s, duration_s):
    ears = np.random.default_rng(0).normal(0, 0.3, (duration_s * EARS_HZ + 100, 1))
    for first in np.rint((times_s + SOUND_LAG_S) * EARS_HZ).astype(int):
        ears[first - 4 : first + 5, 0] += np.hanning(9) * np.cos(np.arange(-4, 5)) * 2
    return ears


def test_a_few_false_beats_or_a_louder_second_sound_cost_no_label():
    false_s = 150 + 0.6 * np.arange(9)
    heard = hear(np.append(REST_S[REST_S < 30], false_s))
    found = align(listed(REST_S), heard, 200, pulses(REST_S + 0.3 * (REST_S > 30), 200))
    assert len(right_labels(found, REST_S)) == len(REST_S)


def test_the_sound_alone_places_a_strap_on_a_rig_that_the_model_gets_wrong():
    found = align(listed(REST_S), hear(heart(9, (200, 80))), 200, pulses(REST_S, 200))
    assert len(right_labels(found, REST_S)) == len(REST_S)
    assert "the sound itself agrees" in found.finding


def misled(beats_s, false_s, cadence_spm=None):
    """The engine is sure of the true beats, except that it has false ones in their place for a while."""
    true_s = beats_s[(beats_s < false_s[0] - 0.3) | (beats_s > false_s[-1] + 0.3)]
    rows = (Vitals(second, cadence_spm=cadence_spm) for second in range(50, 230))
    return Results([*hear(np.sort(np.append(true_s, false_s))).beats, *rows])


STEPS_S = np.arange(100, 200, 60 / 185)


@pytest.mark.parametrize("until_s", [200, 260])
def test_a_model_that_follows_the_steps_costs_no_label_where_no_time_was_lost(until_s):
    own_s = TRIAL_S[until_s > TRIAL_S]
    found = align(Reference("RR", [own_s], stamped=until_s < 260), misled(TRIAL_S, STEPS_S, 185), 260)
    assert len(right_labels(found, TRIAL_S)) == len(own_s)


def test_a_strap_that_follows_the_steps_is_unknown_there():
    own_s = misled(TRIAL_S, STEPS_S).beats_s
    heard = misled(TRIAL_S, TRIAL_S[100:101], 185)
    found = align(Reference("RR", [own_s], stamped=True), heard, 260)
    assert len(right_labels(found, TRIAL_S)) > 200
    assert any(start_s < 102 and end_s > 198 for start_s, end_s in found.unknown_s)


@pytest.mark.parametrize("lags_s", [[0.3], [0.22, 0.67]], ids=["the second sound", "twice the rate"])
@pytest.mark.parametrize("span_s", [(80, 120), (150, 200)])
def test_the_waveform_bears_a_strap_out_against_the_model(lags_s, span_s):
    false_s = np.sort((REST_S[slice(*np.searchsorted(REST_S, span_s)), None] + lags_s).ravel())
    heard = misled(REST_S[(span_s[0] > REST_S) | (span_s[1] < REST_S)], false_s)
    found = align(listed(REST_S), heard, 200, pulses(REST_S, 200))
    assert len(right_labels(found, REST_S)) == len(REST_S)


def test_a_model_that_is_on_the_second_sound_throughout_moves_no_label():
    beats_s = heart(0, (10, 130), (80, 170))
    found = align(listed(beats_s), hear(beats_s + 0.05 + 0.3 * np.gradient(beats_s)), 90, pulses(beats_s, 90))
    assert len(right_labels(found, beats_s)) >= len(beats_s) - 1


def test_a_wave_before_the_main_sound_moves_no_label():
    found = align(listed(TRIAL_S), hear(TRIAL_S), 260, pulses(TRIAL_S - 0.12, 260))
    assert len(right_labels(found, TRIAL_S)) == len(TRIAL_S)


@pytest.mark.parametrize("kept", [True, False], ids=["garbage that keeps the time", "one false interval"])
def test_the_waveform_does_not_bear_out_a_false_strap(kept):
    own_s = REST_S.copy()
    if kept:
        own_s[90:130] += np.random.default_rng(0).choice([-0.2, 0.15, 0.25], 40)
    else:
        own_s[130:] += 0.25
    assert len(right_labels(align(listed(own_s), hear(REST_S), 200, pulses(REST_S, 200)), REST_S)) > 160


@pytest.mark.parametrize("confidence", [0.9, None])
def test_rates_are_placed_though_the_model_doubles_them_now_and_then(confidence):
    halves_s = (REST_S[1:] + REST_S[:-1])[REST_S[1:] % 50 < 5] / 2
    heard = Results(Beat(time_s, confidence) for time_s in np.sort(np.append(REST_S, halves_s)))
    true_bpm = np.interp(np.arange(7, 200), REST_S[1:] - np.diff(REST_S) / 2, 60 / np.diff(REST_S))
    found = align(Reference("HR", rates={"heart_rate_bpm": true_bpm}), heard, 200)
    assert found.sure
    assert found.offset_s == pytest.approx(7, abs=0.5)


@pytest.mark.parametrize("seed", range(2, 5))
def test_a_strangers_rates_do_not_fit_by_the_rise_between_two_rests(seed):
    own_s, stranger_s = (heart(one, (40, 66), (40, 120), (150, 170), (30, 168)) for one in (0, seed))
    reference = Reference(
        "HR", rates={"heart_rate_bpm": np.interp(range(260), stranger_s[1:], 60 / np.diff(stranger_s))}
    )
    assert not align(reference, hear(own_s, (0, 30), (235, 260)), 260).sure


@pytest.mark.parametrize("seed", range(2, 6))
def test_a_strangers_strap_has_no_sure_place(seed):
    assert not align(listed(heart(seed, (200, 66))), hear(REST_S), 200).sure
    stranger_s = heart(seed, (40, 66), (40, 120), (150, 170), (30, 130))
    assert not align(listed(stranger_s), hear(TRIAL_S, (0, 40), (240, 260)), 260).sure


def test_a_list_of_rates_that_lost_rows_is_placed_on_both_sides():
    true_bpm = np.interp(np.arange(200), REST_S[1:] - np.diff(REST_S) / 2, 60 / np.diff(REST_S))
    reference = Reference("HR", rates={"heart_rate_bpm": np.delete(true_bpm, range(85, 105))})
    placed_bpm = align(reference, hear(REST_S), 200).rates["heart_rate_bpm"][:200]
    given = np.isfinite(placed_bpm)
    assert given.sum() > 120
    np.testing.assert_allclose(placed_bpm[given], true_bpm[given])


@pytest.mark.parametrize("told", [True, False], ids=["back", "forward"])
def test_rates_on_both_sides_of_a_clocks_jump_are_placed_apart(told):
    true_bpm = np.interp(np.arange(200), REST_S[1:] - np.diff(REST_S) / 2, 60 / np.diff(REST_S))
    own_bpm = np.concatenate([true_bpm[5:100], np.full(0 if told else 45, np.nan), true_bpm[120:]])
    reference = Reference("HR", rates={"heart_rate_bpm": own_bpm}, jumps_s=np.array([95.0] * told))
    placed_bpm = align(reference, hear(REST_S), 200).rates["heart_rate_bpm"]
    true_bpm[:5] = true_bpm[100:120] = np.nan
    np.testing.assert_allclose(placed_bpm[:200], true_bpm)
