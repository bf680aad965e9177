"""Heart sounds with their beat times, for training mixtures: real, re-timed and simulated."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.heart.features import RATE_HZ
from earbeat.sources.simulated.shapes import ear_pulse, systole_s
from earbeat_host.datasets.index import Clip, Material
from earbeat_host.training.recipe import NothingToLearn

FINE = 4
"""Sources are kept oversampled by this much, so that picking the nearest sample stretches them."""
FINE_HZ = FINE * RATE_HZ
_HALF_WAY_SHARE = 0.35
_LEAD_S = 0.12  # how far a beat's sound is cut ahead of its peak


@dataclass(frozen=True)
class Heart:
    """A sound as samples by channels, with the times of its first and, where known, its second heart sounds."""

    sound: Array
    beats_s: Array
    s2_s: Array | None = None
    still: bool = True
    """Whether the sound is known to hold no footsteps of its own."""
    in_ear: bool = False


def oversampled(sound: Array) -> Array:
    """From samples by channels at `RATE_HZ` to `FINE_HZ`, without their offset."""
    return signal.resample_poly(sound - sound.mean(axis=0), FINE, 1).astype(np.float32)


def stamp(count: int, times_s: Array, shapes: Array, lead_s: float) -> Array:
    """Adds up `shapes` (a row for each time, at FINE_HZ, starting `lead_s` early) at RATE_HZ."""
    fine = np.round((times_s - lead_s) * FINE_HZ).astype(int)
    first = -(-fine // FINE)
    steps = np.arange(shapes.shape[1] // FINE - 1)
    values = np.take_along_axis(shapes, (first * FINE - fine)[:, None] + FINE * steps, axis=1)
    places = first[:, None] + steps
    inside = (places >= 0) & (places < count)
    return np.bincount(places[inside], values[inside], count).astype(float)


def _on_sound(energy: Array, marks_s: Array, latest_s: float) -> Array:
    """Moves all marks by one delay onto the sound's peak: an R wave leads it by a personal amount."""
    lags = np.arange(round(-0.04 * FINE_HZ), round(latest_s * FINE_HZ))
    places = np.clip(np.round(marks_s * FINE_HZ).astype(int)[:, None] + lags, 0, len(energy) - 1)
    return marks_s + lags[np.median(energy[places], axis=0).argmax()] / FINE_HZ


def _load(clip: Clip) -> list[Heart]:
    """One for each stretch between the reference's dropouts, so that no unlabelled beat is learnt as none."""
    sound = oversampled(clip.audio(RATE_HZ)[:, :2])
    energy = ndimage.gaussian_filter1d((np.gradient(sound, axis=0) ** 2).sum(axis=1), 0.025 * FINE_HZ)
    s2_s = clip.times_s("s2")
    seconds_s = _on_sound(energy, s2_s, 0.1) if len(s2_s) else None
    cuts = np.searchsorted(clip.times_s("beat"), [(start_s + end_s) / 2 for start_s, end_s in clip.unknown_s])
    stretches = np.split(_on_sound(energy, clip.times_s("beat"), 0.16), np.sort(cuts))
    still, in_ear = clip.activity == "still", clip.microphone == "in-ear"
    return [Heart(sound, beats_s, seconds_s, still, in_ear) for beats_s in stretches if len(beats_s) >= 8]


def arrhythmia(rng: np.random.Generator, count: int) -> Array:
    """Factors on `count` intervals: atrial fibrillation, or premature beats that come singly or in a pattern."""
    kind = rng.random()
    if kind < 0.4:
        return np.exp(rng.normal(0, rng.uniform(0.1, 0.32), count))
    if kind < 0.7:
        early = rng.uniform(0.15, 0.5, count) * (rng.random(count) < rng.uniform(0.05, 0.25))
    else:  # bigeminy, trigeminy or quadrigeminy
        premature = (np.arange(count) % rng.integers(2, 5) == 0) & (rng.random(count) < 0.92)
        early = premature * rng.normal(rng.uniform(0.2, 0.55), 0.02, count)
    return 1 - early + np.roll(early, 1) * rng.uniform(0.4, 1.1)


class HeartSources:
    """Draws hearts of `count` samples at `RATE_HZ` from the material's labelled recordings and rhythms."""

    def __init__(self, material: Material, count: int) -> None:
        self._count = count
        self._duration_s = count / RATE_HZ
        self._hearts = [heart for clip in material.clips if len(clip.times_s("beat")) >= 8 for heart in _load(clip)]
        self._long = [heart for heart in self._hearts if np.ptp(heart.beats_s) > self._duration_s]
        if not self._long:
            raise NothingToLearn(f"no recording has `beat` labels over {self._duration_s:.0f} s or more")
        self.in_ear = [heart for heart in self._long if heart.in_ear]
        self.cuts = [(heart, marks) for heart in self._hearts if heart.still and len(marks := _whole_beats(heart))]
        """Recordings at rest, each with its beats as rows of first sound, second sound and next first sound."""
        self._rhythms = [np.diff(times) for times in material.rhythms_s if len(times) > 80]

    def real(self, rng: np.random.Generator) -> Heart:
        """A stretch of a recording, played a little faster or slower."""
        return self._stretch(rng, self._long[rng.integers(len(self._long))], 0.25)

    def own(self, rng: np.random.Generator) -> Heart:
        """A stretch of a recording from inside an ear, near its own speed. Every minute counts alike."""
        spans_s = np.array([np.ptp(heart.beats_s) for heart in self.in_ear])
        return self._stretch(rng, self.in_ear[rng.choice(len(spans_s), p=spans_s / spans_s.sum())], 0.1)

    def _stretch(self, rng: np.random.Generator, heart: Heart, sway: float) -> Heart:
        span_s = np.ptp(heart.beats_s)
        speed = min(np.exp(rng.uniform(-sway, sway)), span_s / self._duration_s)
        start_s = heart.beats_s[0] + rng.random() * (span_s - speed * self._duration_s)
        places = np.round((start_s + speed * np.arange(self._count) / RATE_HZ) * FINE_HZ).astype(int)
        s2_s = None if heart.s2_s is None else (heart.s2_s - start_s) / speed
        sound = heart.sound.take(places, axis=0, mode="clip")
        return Heart(sound, (heart.beats_s - start_s) / speed, s2_s, heart.still)

    def rhythm(self, rng: np.random.Generator, rate_bpm: float, irregular_share: float) -> Array:
        """Beat times around a rate: borrowed from a real heart, drifting, or irregular."""
        count = 80
        if self._rhythms and rng.random() < 0.5:
            real = self._rhythms[rng.integers(len(self._rhythms))]
            real = real[rng.integers(len(real) - count + 1) :][:count]
            shape = np.clip(real / np.median(real), 0.6, 1.5) ** min(1, 60 / np.median(real) / rate_bpm)
        else:
            depth = rng.uniform(0.005, 0.09) * min(1, (70 / rate_bpm) ** 2)
            beats = np.arange(count)
            sway = np.sin(beats * rng.uniform(0.5, 2) + rng.uniform(0, 7)) + 0.4 * rng.standard_normal(count)
            shape = np.exp(depth * sway + rng.normal(0, 0.004) * np.minimum(beats, 35))
        if rate_bpm < 150 and rng.random() < irregular_share:
            shape = shape * arrhythmia(rng, count)
        return np.cumsum(np.maximum(shape * 60 / rate_bpm, 0.27)) - 1.5 * (1 + rng.random())

    def retimed(self, rng: np.random.Generator, beats_s: Array) -> Heart:
        """One person's real beats, cut out and set on other times."""
        if not self.cuts:
            return self.simulated(rng, beats_s)
        heart, marks = self.cuts[rng.integers(len(self.cuts))]
        beats_s, intervals_s = self._within(beats_s)
        first_s, second_s, next_s = marks[rng.integers(len(marks), size=len(beats_s))].T[:, :, None]
        # Played at a third of its speed, a chest's first sound is much like the slow pulse in an ear.
        ear_like = rng.random() < 0.15
        speed = rng.uniform(0.25, 0.5) if ear_like else np.exp(rng.triangular(-0.45, 0, 0.25))
        lag_s = np.arange(round(0.8 * FINE_HZ), dtype=np.float32) / FINE_HZ - _LEAD_S
        gains = np.exp(rng.normal(0, rng.uniform(0.03, 0.25), (len(beats_s), 1)))
        sound = heart.sound[:, rng.integers(heart.sound.shape[1])]

        def cut(at_s: Array, length_s: Array, to_s: Array) -> Array:
            lags_s = lag_s[lag_s < length_s.max() + 0.01]
            fade = np.clip(np.minimum(lags_s + _LEAD_S, length_s - lags_s) / 0.04, 0, 1)
            shapes = sound.take(((at_s + speed * lags_s) * FINE_HZ).astype(int), mode="clip")
            return stamp(self._count, to_s, shapes * fade * gains, _LEAD_S)

        own_s = (second_s - first_s) / speed
        if not ear_like and rng.random() < 0.3 and np.median(own_s) < 0.75 * np.median(intervals_s):
            length_s = np.minimum((next_s - first_s) / speed - _LEAD_S, 0.66)
            whole = cut(first_s, length_s, beats_s)
            return Heart(whole[:, None], beats_s, beats_s + own_s[:, 0])
        s2_s = beats_s + self._systoles_s(rng, intervals_s)
        first = cut(first_s, np.minimum(own_s - 0.07, (s2_s - beats_s)[:, None] - 0.03), beats_s)
        second = cut(second_s, np.clip((next_s - second_s) / speed - _LEAD_S, 0.05, rng.uniform(0.1, 0.3)), s2_s)
        second *= rng.uniform(0, 0.6) if ear_like else rng.triangular(0.1, 1.1, 2.4)
        return Heart((first + second)[:, None], beats_s, s2_s)

    def simulated(self, rng: np.random.Generator, beats_s: Array) -> Heart:
        """One main pulse a beat, as a sealed ear gives, over the slow rumble of the body."""
        beats_s, intervals_s = self._within(beats_s)
        s2_s = beats_s + self._systoles_s(rng, intervals_s)
        lag_s = np.arange(round(0.8 * FINE_HZ)) / FINE_HZ - 0.2
        sound = np.zeros(self._count)
        for times_s, gain in ((beats_s, 1), (s2_s, rng.uniform(0, 0.55 if rng.random() < 0.8 else 1.4))):
            shapes = np.stack([ear_pulse(rng)(lag_s), ear_pulse(rng)(lag_s)])
            if rng.random() < 0.5:  # a pressure wave: one peak between two shallow troughs
                width_s = rng.uniform(0.015, 0.04) * np.where(lag_s < 0, 1, rng.uniform(0.8, 1.6))
                shapes[0] = 0.3 * shapes[0] + (1 - (lag_s / width_s) ** 2) * np.exp(-0.5 * (lag_s / width_s) ** 2)
            weights = rng.normal([1, 0], rng.uniform(0.02, 0.2), (len(times_s), 2))
            sound += gain * stamp(self._count, times_s, weights @ shapes, 0.2)
        radius, angle = rng.uniform(0.85, 0.97), 2 * np.pi * rng.uniform(5, 15) / RATE_HZ
        rumble = signal.lfilter([1, -0.9], [1, -2 * radius * np.cos(angle), radius**2], rng.standard_normal(len(sound)))
        sound += rumble / rumble.std() * sound.std() * 1.3 * rng.random() ** 1.3
        return Heart(sound[:, None], beats_s, s2_s)

    def _within(self, beats_s: Array) -> tuple[Array, Array]:
        keep = (beats_s[:-1] > -0.7) & (beats_s[:-1] < self._duration_s + 0.2)
        return beats_s[:-1][keep], np.diff(beats_s)[keep]

    @staticmethod
    def _systoles_s(rng: np.random.Generator, intervals_s: Array) -> Array:
        interval_s = float(np.median(intervals_s))
        usual_s = systole_s(interval_s) * rng.uniform(min(0.82, 0.45 + 0.6 * interval_s), 1.25)
        # A second sound half-way to the next beat is what most resembles twice the rate.
        if 0.42 < interval_s < 0.8 and rng.random() < _HALF_WAY_SHARE:
            usual_s = interval_s * rng.uniform(0.45, 0.54)
        # Systole shortens after a short interval, by a personal amount.
        before = np.clip(np.append(interval_s, intervals_s[:-1]) / interval_s, 0.5, 1.3)
        return usual_s * before ** max(0, rng.uniform(-0.3, 0.5)) + rng.normal(0, 0.004, len(intervals_s))


def _whole_beats(heart: Heart) -> Array:
    """Rows of first sound, second sound and next first sound."""
    rows = []
    for first_s, next_s in zip(heart.beats_s[1:-1], heart.beats_s[2:], strict=True):
        seconds_s = np.array([first_s + systole_s(next_s - first_s)]) if heart.s2_s is None else heart.s2_s
        between = seconds_s[(seconds_s > first_s + 0.17) & (seconds_s < min(first_s + 0.5, next_s - 0.15))]
        if len(between) == 1:
            rows.append((first_s, between[0], next_s))
    return np.array(rows)
