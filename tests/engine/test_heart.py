import numpy as np
import pytest
from scipy import signal

from earbeat import Beat, Engine, Limits, Vitals
from earbeat.sources.simulated.wearer import REST_WALK_RUN, Stage, Wearer
from support import column, events, heart_errors, measure, only

RATE_HZ = 1000


def heard(stages, seed, **options):
    wearer = Wearer(stages, RATE_HZ, seed)
    return wearer, measure(wearer.audio(), RATE_HZ, **options)


def footsteps(stages, seed, gain, force_sway=0.15):
    """Steps with no heart, louder than the simulator's own by `gain`, and each with a force of its own."""
    silent = [Stage(stage.duration_s, 0, 0, stage.cadence_spm) for stage in stages]
    steps = Wearer(silent, RATE_HZ, seed).audio()
    moving = np.repeat([stage.cadence_spm > 0 for stage in stages], [RATE_HZ * stage.duration_s for stage in stages])
    knots = np.random.default_rng(seed).normal(0, force_sway, len(steps) // 300 + 2)
    return (
        steps * (gain * moving * np.exp(np.interp(np.arange(len(steps)) / 300, np.arange(len(knots)), knots)))[:, None]
    )


def on_times(times_s, duration_s, seed, second_gain=0.5):
    """Two heart sounds at each of these times, for rhythms that the simulator doesn't have."""
    rng, lag_s = np.random.default_rng(seed), np.arange(-100, 100) / RATE_HZ
    sound = np.zeros(duration_s * RATE_HZ)
    for delay_s, gain, tone_hz, width_s in ((0, 1, 32, 0.022), (0.3, second_gain, 52, 0.014)):
        places = np.rint((times_s + delay_s) * RATE_HZ).astype(int)
        train = np.bincount(places, rng.normal(gain, 0.1 * gain, len(places)), len(sound))[: len(sound)]
        sound += np.convolve(train, np.exp(-0.5 * (lag_s / width_s) ** 2) * np.sin(2 * np.pi * tone_hz * lag_s), "same")
    return sound[:, None] + signal.lfilter([0.01], [1, -0.95], rng.standard_normal((len(sound), 2)), axis=0)


def without_rumble(samples):
    hiss = np.random.default_rng(0).normal(0, 0.02, samples.shape)
    return signal.sosfilt(signal.butter(6, 55, "highpass", fs=RATE_HZ, output="sos"), samples + hiss, axis=0)


def errors_against(readings, times_s):
    rates = column(readings, "heart_rate_bpm")
    truth = [60 / np.diff(times_s[(times_s > t - 10) & (times_s <= t)]).mean() for t in range(12, len(rates) + 1)]
    return np.abs(rates[11:] - truth)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_rest_walk_and_run(seed):
    wearer, readings = heard(REST_WALK_RUN, seed)
    errors, rows = heart_errors(readings, wearer)[11:], only(Vitals, readings)
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanmean(errors) < 1
    assert [(rows[t].activity, round((rows[t].cadence_spm or 0) / 4)) for t in (40, 90)] == [
        ("still", 0),
        ("walking", 27),
    ]
    assert (rows[150].activity, rows[150].cadence_spm) == ("running", pytest.approx(166, abs=2))
    ((learnt_s, detail),) = events(readings, "wearer")
    assert (detail, learnt_s < 20) == ("beat learnt", True)


@pytest.mark.parametrize("rate_bpm", [30, 41, 60, 120, 195])
def test_neither_twice_nor_half_the_rate_and_no_cadence(rate_bpm):
    wearer, readings = heard([Stage(30, rate_bpm, 15)], 4)
    assert heart_errors(readings, wearer)[11:].max() < 2
    assert np.isnan(column(readings, "cadence_spm")).all()


@pytest.mark.parametrize(("limit_bpm", "alarms"), [(40, ["heart rate low"]), (28, [])])
def test_an_athletes_alarm_follows_the_configured_limit(limit_bpm, alarms):
    _, readings = heard([Stage(26, 32, 12)], 2, limits=Limits(min_heart_bpm=limit_bpm))
    assert [detail for _, detail in events(readings, "alarm")] == alarms


@pytest.mark.parametrize(("seed", "cadence_spm"), [(1, 104), (2, 150), (3, 172)])
def test_footsteps_without_a_heart_give_a_cadence_and_no_heart_rate(seed, cadence_spm):
    readings = measure(footsteps([Stage(45, 0, 0, cadence_spm)], seed, 1), RATE_HZ)
    assert np.isnan(column(readings, "heart_rate_bpm")).all()
    assert not events(readings, "wearer")
    np.testing.assert_allclose(column(readings, "cadence_spm")[11:], cadence_spm, atol=3)


@pytest.mark.parametrize("seed", [3, 6])  # the network hears faint beats in the rumble between these
def test_a_heart_rate_does_not_begin_under_steps_on_faint_evidence(seed):
    assert np.isnan(column(measure(footsteps([Stage(30, 0, 0, 104)], seed, 1), RATE_HZ), "heart_rate_bpm")).all()


def test_steps_that_gave_a_cadence_do_not_turn_into_a_heart_rate():
    steps = footsteps([Stage(20, 0, 0, 104)], 1, 1)
    like_a_pulse = on_times(np.arange(0.3, 25, 60 / 104), 25, 1)
    readings = measure(np.concatenate([steps, like_a_pulse * steps.std() / like_a_pulse.std()]), RATE_HZ)
    assert np.isnan(column(readings, "cadence_spm")[-5:]).all()
    first = np.flatnonzero(np.isfinite(column(readings, "cadence_spm")))[0]
    assert np.isnan(column(readings, "heart_rate_bpm")[first:]).all()
    assert not [beat for beat in only(Beat, readings) if beat.time_s > 30]


def test_the_beat_that_was_learnt_at_rest_is_found_under_loud_steps_and_is_never_carried_on():
    stages = [Stage(20, 100, 15), Stage(55, 140, 30, 168), Stage(25, 0, 30, 168)]
    wearer = Wearer([Stage(stage.duration_s, stage.heart_bpm, 0) for stage in stages], RATE_HZ, 2)
    samples = wearer.audio() + footsteps(stages, 12, 6)
    learnt = measure(samples, RATE_HZ)
    assert (heart_errors(learnt, wearer)[45:75] < 5).mean() > 0.8
    # The first steps bury the heart until the stride is known, and meanwhile it speeds up by 30 bpm.
    assert (heart_errors(learnt, wearer)[:75] > 10).sum() <= 1
    assert np.isnan(column(learnt, "heart_rate_bpm")[81:]).all()
    no_rest = measure(samples[22 * RATE_HZ : 75 * RATE_HZ], RATE_HZ)
    assert np.isfinite(column(no_rest, "heart_rate_bpm")[23:]).mean() < 0.5


def test_one_ear_learns_the_beat_in_motion_with_no_rest_first():
    wearer = Wearer([Stage(40, 112, 20, 150)], RATE_HZ, 1)
    readings = measure(wearer.audio()[:, 0], RATE_HZ)
    assert heart_errors(readings, wearer)[20:].max() < 2
    assert [detail for _, detail in events(readings, "wearer")] == ["beat learnt"]


@pytest.mark.parametrize("level", [0, 1e-15])
def test_silence_at_the_start_does_not_set_the_scale_of_the_learnt_beat(level):
    samples = Wearer([Stage(18, 70, 14)], RATE_HZ, 1).audio()
    engine = Engine(RATE_HZ)
    engine.push(np.concatenate([np.random.default_rng(0).normal(0, level, (2 * RATE_HZ, 2)), samples]))
    assert np.abs(engine.learnt_beat).max() == pytest.approx(np.abs(samples).max(), rel=0.5)


def test_another_wearers_beat_replaces_the_first():
    first, second = Wearer([Stage(20, 66, 14)], RATE_HZ, 1), np.cumsum(np.resize([0.62, 0.66, 0.69, 0.65], 45))
    engine = Engine(RATE_HZ)
    assert engine.learnt_beat is None
    readings = engine.push(first.audio())
    before = engine.learnt_beat
    assert before.shape == (64, 2)
    assert np.abs(before).max() == pytest.approx(np.abs(first.audio()).max(), rel=0.5)
    readings += engine.push(0.03 * on_times(second, 30, 1))
    assert [detail for _, detail in events(readings, "wearer")] == ["beat learnt", "beat forgotten", "beat learnt"]
    assert errors_against(readings, np.append(first.beats_s, 20 + second))[22:].max() < 2
    peak_hz = np.abs(np.fft.rfft(engine.learnt_beat[:, 0], 200)).argmax()
    assert peak_hz == pytest.approx(32, abs=4)


@pytest.mark.parametrize("rhythm", ["fibrillation", "bigeminy", "loud second sound half-way"])
def test_every_beat_counts_once_in_a_difficult_rhythm(rhythm):
    rng = np.random.default_rng(3)
    intervals_s = {
        "fibrillation": np.exp(rng.normal(-0.25, 0.25, 80)).clip(0.45),
        "bigeminy": np.resize([0.55, 1.2], 80) + rng.normal(0, 0.02, 80),
        "loud second sound half-way": rng.normal(0.61, 0.012, 80),
    }[rhythm]
    times_s = intervals_s.cumsum()[intervals_s.cumsum() < 40]
    readings = measure(on_times(times_s, 40, 3, 1.3 if "second" in rhythm else 0.5), RATE_HZ)
    errors = errors_against(readings, times_s)
    assert (errors < 5).mean() > 0.75
    assert np.nanmax(errors) < 10
    assert np.isnan(column(readings, "cadence_spm")).all()


def steady_times_s(rate_bpm, from_s, to_s):
    times_s = np.arange(from_s, to_s, 60 / rate_bpm)
    return times_s + 0.01 * np.sin(1.3 * times_s)


def test_louder_thumps_that_sound_like_a_heart_are_not_taken_for_the_wearers():
    wearer = Wearer([Stage(60, 64, 14)], RATE_HZ, seed=1)
    thumps = on_times(steady_times_s(112, 30, 59.5), 60, seed=1) * (np.arange(60 * RATE_HZ) > 29.8 * RATE_HZ)[:, None]
    errors = heart_errors(measure(wearer.audio() + 0.1 * thumps, RATE_HZ), wearer)[30:]
    assert np.mean(errors > 10) < 0.1


@pytest.mark.parametrize(("gain", "rate_bpm", "from_s"), [(4, 66, 31), (1, 150, 52), (3, 110, 55)])
def test_a_heart_that_is_suddenly_louder_or_faster_keeps_or_regains_its_rate(gain, rate_bpm, from_s):
    times_s = steady_times_s(66, 0.5, 30)
    times_s = np.append(times_s, steady_times_s(rate_bpm, times_s[-1] + 60 / rate_bpm, 61.5))
    samples = on_times(times_s, 62, seed=1) * np.where(np.arange(62 * RATE_HZ) > 30 * RATE_HZ, gain, 1)[:, None]
    assert (errors_against(measure(samples, RATE_HZ), times_s)[from_s - 12 :] < 5).mean() > 0.9


def test_a_microphone_that_passes_no_rumble_still_gives_a_clear_pulse():
    times_s = np.cumsum(np.resize([0.8, 0.84, 0.87, 0.83], 28))
    readings = measure(without_rumble(on_times(times_s, 24, 1)), RATE_HZ)
    assert all(row.seal_left != "good" for row in only(Vitals, readings)[9:])
    assert errors_against(readings, times_s).max() < 2


@pytest.mark.parametrize(("play_s", "skipped"), [(0, []), (0.003, []), (0, [8])])
def test_a_machine_that_thumps_in_exact_time_outside_any_ear_is_no_heart(play_s, skipped):
    times_s = np.delete(0.3 + 0.82 * np.arange(20) + np.resize([play_s, -play_s], 20), skipped)
    readings = measure(without_rumble(on_times(times_s, 16, 1)), RATE_HZ)
    assert len(only(Beat, readings)) > 12
    assert np.isnan(column(readings, "heart_rate_bpm")).all()


def test_loud_talking_hides_the_pulse_but_is_no_loose_earbud_and_no_man_down():
    samples, rng = Wearer([Stage(50, 70, 0)], RATE_HZ, 1).audio(), np.random.default_rng(1)
    time_s = np.arange(35 * RATE_HZ) / RATE_HZ
    jaw = signal.lfilter(*signal.butter(2, 60, fs=RATE_HZ), rng.standard_normal((len(time_s), 2)), axis=0)
    voice = np.sin(2 * np.pi * (260 * time_s + 3 * np.sin(2 * time_s))) * (time_s % 7 < 6)
    samples[15 * RATE_HZ :] += 0.6 * jaw + 0.7 * voice[:, None]
    readings = measure(samples, RATE_HZ, limits=Limits(man_down_s=15))
    assert np.isnan(column(readings, "heart_rate_bpm")[25:]).all()
    assert {row.activity for row in only(Vitals, readings)[25:]} == {"still"}
    assert not events(readings, "alarm")
    assert not events(readings, "seal")


def test_follows_a_sprint_across_the_cadence_and_the_recovery():
    wearer, readings = heard([Stage(25, 125, 25, 160), Stage(40, 190, 45, 160), Stage(40, 95, 20)], 5)
    errors = heart_errors(readings, wearer)[11:]
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanmean(errors) < 3
    assert np.nanmax(column(readings, "heart_rate_bpm")) > 185


def test_a_dropout_is_empty_and_another_rate_is_found_after_it():
    wearer, readings = heard([Stage(20, 60, 12), Stage(25, 140, 25, worn=False), Stage(25, 140, 25)], 6)
    errors = heart_errors(readings, wearer)
    assert np.isnan(errors[24:45]).all()
    assert np.nanmax(errors[45:]) < 5
    assert errors[56:].max() < 2


def test_beats_and_their_variability_match_the_truth():
    wearer, readings = heard([Stage(70, 62, 12)], 7)
    found_s = np.array([beat.time_s for beat in only(Beat, readings)])
    assert len(found_s) >= len(wearer.beats_s) - 1
    # The true beats end with the sound, and one that is due at that very moment may be found a little early.
    assert np.abs(found_s[found_s < 69.95, None] - wearer.beats_s).min(axis=1).max() < 0.08
    intervals_ms = 1000 * np.diff(wearer.beats_s[wearer.beats_s > 10])
    last = only(Vitals, readings)[-1]
    assert last.rmssd_ms == pytest.approx(np.sqrt(np.mean(np.diff(intervals_ms) ** 2)), rel=0.15)
    assert last.sdnn_ms == pytest.approx(intervals_ms.std(), rel=0.15)
    assert np.isnan(column(readings, "rmssd_ms")[:30]).all()


def test_no_variability_while_moving():
    _, readings = heard([Stage(50, 140, 30, 165)], 7)
    assert np.isfinite(column(readings, "heart_rate_bpm")[-1])
    assert np.isnan(column(readings, "rmssd_ms")).all()


def test_the_cadence_is_not_halved_as_a_walk_turns_into_a_run():
    _, readings = heard([Stage(12, 66, 0), Stage(25, 94, 0, 108), Stage(14, 148, 0, 166)], 20)
    cadences_spm = column(readings, "cadence_spm")
    assert np.nanmin(cadences_spm) > 100
    assert cadences_spm[-1] > 160
