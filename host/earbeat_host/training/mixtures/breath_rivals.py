"""Rhythms that are not breathing, as band power: heartbeats, footsteps and clicks.

Each sound is `WINDOW` frames by bands at an arbitrary level, without any background.
"""

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.sources.simulated.shapes import systole_s
from earbeat_host.training.mixtures.breath_bands import (
    FINE_HZ,
    FINE_TIME_S,
    TIME_S,
    WINDOW_S,
    Bands,
    framed,
    from_db,
    wander,
)

_MOST_EVENTS = 130  # enough to fill a window at 220 a minute
_BEAT_LEAD_S = 0.1  # a beat's sound starts up to this long before its mark


def _train(rng: np.random.Generator, intervals_s: Array) -> Array:
    """Event times that start before the window."""
    return np.cumsum(intervals_s) - intervals_s[0] * (1 + rng.random()) - 0.3


def _pulses(times_s: Array, gains: Array, rise_s: float, decay_s: float, hold_s: float = 0) -> Array:
    """A column of frames, with an exponential rise to each time, a flat top and an exponential decay."""
    latest = np.searchsorted(times_s, FINE_TIME_S, "right") - 1
    following = np.minimum(latest + 1, len(times_s) - 1)
    since_s, until_s = np.abs(FINE_TIME_S - times_s[latest]), np.abs(times_s[following] - FINE_TIME_S)
    falling = gains[latest] * np.exp(-np.clip((since_s - hold_s) / decay_s, 0, 30))
    return framed(falling + gains[following] * np.exp(-np.minimum(until_s / rise_s, 30)))


def beat_times(rng: np.random.Generator) -> Array:
    """A heart's rhythm, mostly at the resting rates that fast breathing shares, with sinus arrhythmia."""
    rate_bpm = rng.uniform(42, 95) if rng.random() < 0.7 else rng.uniform(95, 190)
    beats = np.arange(_MOST_EVENTS)
    sway = np.sin(beats * rng.uniform(0.4, 2) + rng.uniform(0, 7)) + 0.4 * rng.standard_normal(_MOST_EVENTS)
    sway *= rng.uniform(0.005, 0.12) * min(1, (70 / rate_bpm) ** 2)
    if rng.random() < 0.06:  # fibrillation
        sway = rng.normal(0, 0.18, _MOST_EVENTS)
    return _train(rng, 60 / rate_bpm * np.exp(sway))


def step_times(rng: np.random.Generator) -> Array:
    """Walking or running, with a slight limp."""
    limp = rng.uniform(0, 0.04) * (-1) ** np.arange(_MOST_EVENTS)
    return _train(rng, 60 / rng.uniform(70, 195) * (limp + rng.normal(1, rng.uniform(0.005, 0.03), _MOST_EVENTS)))


def recorded_heart(rng: np.random.Generator, beats_s: Array, power: Array, marks_s: Array) -> Array:
    """The beats of a recording (`power` at `FINE_HZ`, marked at `marks_s`), set on `beats_s`.

    They are shuffled, which destroys the rhythm of any breath that the stethoscope also heard.
    """
    beat = np.searchsorted(beats_s, TIME_S, "right") - 1
    chosen = rng.integers(len(marks_s) - 1, size=len(beats_s))[beat]
    own_s, interval_s = np.minimum(np.diff(marks_s), 1.5)[chosen], np.diff(beats_s)[beat]
    along = (TIME_S - beats_s[beat]) / interval_s
    # Systole keeps most of its length, and diastole takes up the rest.
    into_s = own_s * along ** np.clip((own_s / interval_s) ** 0.5, 0.7, 1.3)
    return power.take(((marks_s[chosen] - _BEAT_LEAD_S + into_s) * FINE_HZ).astype(int), axis=0, mode="clip")


def heart_thuds(rng: np.random.Generator, beats_s: Array) -> Array:
    """One column: two heart sounds a beat, from the short ones of a chest to the slow pulse of a sealed ear."""
    width_s = np.exp(rng.uniform(np.log(0.006), np.log(0.05)))
    swell_db = rng.uniform(0, 3) * np.sin(beats_s * rng.uniform(0.6, 2.5))
    first, second = (
        _pulses(
            beats_s + delay_s,
            from_db(swell_db + rng.normal(level_db, rng.uniform(0.3, 3), len(beats_s))),
            width_s * rng.uniform(0.3, 1),
            width_s * rng.uniform(0.7, 1.5),
            rng.uniform(0, 0.06),
        )
        for delay_s, level_db in ((0, 0), (systole_s(beats_s[1] - beats_s[0]), rng.uniform(-25, 2)))
    )
    return first + second


def footsteps(rng: np.random.Generator, bands: Bands, steps_s: Array) -> Array:
    """Thuds that ring longer in the low bands, or scuffs. One foot may be much the louder."""
    feet = (-1) ** np.arange(len(steps_s))
    force = from_db(rng.normal(0, rng.uniform(0.5, 2.5), len(steps_s)) + 7 * rng.random() ** 2 * feet)
    decay_s = rng.triangular(0.006, 0.012, 0.04) if rng.random() < 0.7 else rng.uniform(0.03, 0.08)
    rise_s = rng.uniform(0.002, 0.015)
    low, high = (_pulses(steps_s, force, rise_s, decay_s * longer) for longer in (1, rng.uniform(0.4, 1)))
    blend = np.linspace(0, 1, len(bands.hz), dtype=np.float32)
    return (low + (high - low) * blend) * bands.hiss(rng)


def clicks(rng: np.random.Generator, bands: Bands) -> Array:
    """A machine's rhythm: ticks, bursts of static or beeps, which switch on at once and repeat almost exactly."""
    period_s = rng.choice([0.5, 1, 1, 2]) if rng.random() < 0.25 else np.exp(rng.uniform(np.log(0.4), np.log(8)))
    times_s = _train(rng, period_s * rng.normal(1, 0.03 * rng.random() ** 3, _MOST_EVENTS))
    gains = from_db(rng.normal(0, 3 * rng.random() ** 2, _MOST_EVENTS))
    hold_s = min(0.35 * period_s, 0.5) * rng.random() ** 2
    power = _pulses(times_s, gains, 0.002, 0.002 + 0.04 * rng.random() ** 3, hold_s)
    if rng.random() < 0.25:  # tick and tock
        power = power + _pulses(times_s + period_s * rng.uniform(0.2, 0.5), gains * rng.random(), 0.002, 0.01)
    if rng.random() < 0.2:
        tone_hz = rng.choice(bands.hz)
        return power * bands.passband(tone_hz, tone_hz, rng.uniform(6, 15))
    return power * bands.colour(rng, 0, 3) * (bands.hiss(rng) if rng.random() < 0.7 else 1)


def ducking(rng: np.random.Generator, bands: Bands, rival: Array) -> Array:
    """The gain of the background, which dips at each sound of `rival` as breath does where its flow reverses.

    A limiter does that, and so does the rounding error of a very quiet recording, in the upper bands.
    """
    loudness = rival.sum(axis=1, keepdims=True)
    knee = np.percentile(loudness, rng.uniform(55, 85)) + 1e-4 * loudness.mean() + 1e-30
    depth_db = rng.uniform(2, 12) * bands.passband(rng.uniform(0, 900), np.inf, 2)
    return from_db(-depth_db * loudness / (loudness + knee))


def knocks(rng: np.random.Generator, bands: Bands) -> Array:
    """A few sounds at no rhythm, such as teeth, a cable, a grunt or a whistle. Their peak is about 1."""
    power = np.zeros((len(TIME_S), len(bands.hz)), np.float32)
    for start_s in rng.uniform(0, WINDOW_S, rng.integers(1, 6)):
        frames = np.abs(TIME_S - start_s) < 0.03 + 0.4 * rng.random() ** 2
        power[frames] += from_db(rng.normal(0, rng.uniform(1, 9), len(bands.hz)) - 5)
    return power * from_db(3 * wander(rng, TIME_S, 0.1))[:, None]
