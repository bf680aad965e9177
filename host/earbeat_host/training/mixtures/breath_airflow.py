"""Hard breathing, made from a model of its airflow, since the recordings hold only people who sit still.

In exercise the pauses vanish, inhale and exhale sound alike, and only a dip at each reversal of the flow parts
them. Each footfall also pumps air (step-driven flow), and a microphone in the stream is buffeted. The slow pressure
of footfalls and of the exhaled jet may overload it, which chops the sound. Running may come in bouts, and the
breath's rate changes with them, so a clear rhythm at rest says little about the next bout.
"""

import numpy as np

from earbeat.engine.breath.features import FRAME_HZ, WINDOW
from earbeat.engine.dsp.arrays import Array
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
from earbeat_host.training.mixtures.breath_rivals import step_times
from earbeat_host.training.mixtures.breath_sources import FASTEST_BPM, UNKNOWN, Breathing

_STEPS_A_BREATH = (2, 2, 2.5, 3, 4)  # the ratios at which runners lock their breathing to their stride
_CADENCES_SPM = (100, 195)
_OVERLOADED_SHARE = 0.6


class Airflow:
    """A source of examples, like `Paced` and `Marked`. It gives the cycle, and leaves the phases unknown."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands

    def draw(self, rng: np.random.Generator) -> Breathing:
        """One window of breathing."""
        running = _bouts(rng)
        cycles, flowing, steps_s = _rhythm(rng, running)
        flow = _flow(rng, cycles) * flowing
        inward, outward = (self._bands.colour(rng, 0, 1.5) for _ in range(2))
        if rng.random() < 0.65:  # inhale and exhale alike
            inward, level_db = outward * (inward / outward) ** (0.6 * rng.random() ** 2), rng.normal(0, 2)
        else:
            level_db = rng.normal(-4, 7)
        power, flow = _turbulence(rng, flow, steps_s, running)
        sound = framed(power * (flow > 0)) * inward * from_db(level_db) + framed(power * (flow <= 0)) * outward
        cycles = cycles[:: FINE_HZ // FRAME_HZ]
        return Breathing(self._heard(rng, sound), np.full(WINDOW, UNKNOWN), cycles, np.full(WINDOW, np.nan), steps_s)

    def wind(self, rng: np.random.Generator) -> Array:
        """The same buffeting and footfalls in air that never reverses, so that they alone are not taken for breath."""
        flow = np.exp(rng.uniform(0, 0.3) * wander(rng, FINE_TIME_S, rng.uniform(0.5, 6)))
        power, _ = _turbulence(rng, flow, step_times(rng), _bouts(rng))
        return self._heard(rng, framed(power) * self._bands.colour(rng, 0, 1.5))

    def _heard(self, rng: np.random.Generator, sound: Array) -> Array:
        """Adds a background, the grain of noise, and a colour that follows the air's speed and the mouth's shape."""
        opening = rng.random() * wander(rng, TIME_S, rng.uniform(1.5, 8)).astype(np.float32)
        sound = sound * self._bands.colour(rng, 0, 1) ** opening[:, None] * from_db(2 * opening)[:, None]
        sound = sound / sound.mean() + from_db(rng.uniform(-28, -8))
        brightness = 1 + rng.uniform(-0.05, 0.25) * np.clip(np.log2(self._bands.hz / 250), -1, 2)
        return sound ** brightness.astype(np.float32) * self._bands.hiss(rng)


def _bouts(rng: np.random.Generator) -> Array:
    """How hard the wearer runs, from 0 to 1, on `FINE_TIME_S`."""
    return np.clip(rng.normal(0.7, 0.7) + rng.uniform(1, 4) * wander(rng, FINE_TIME_S, rng.uniform(4, 12)), 0, 1)


def _rhythm(rng: np.random.Generator, running: Array) -> tuple[Array, Array, Array]:
    """Breaths so far and whether air flows, both on `FINE_TIME_S`, and the times of the steps."""
    rate_bpm = rng.triangular(12, 38, FASTEST_BPM)
    ratio = rng.choice(_STEPS_A_BREATH)
    locked = _CADENCES_SPM[0] < ratio * rate_bpm < _CADENCES_SPM[1] and rng.random() < 0.45
    change = rng.uniform(0.02, 0.22) * wander(rng, FINE_TIME_S, rng.uniform(3, 15))
    change += rng.uniform(0.02, 0.16) * wander(rng, FINE_TIME_S, 60 / rate_bpm * rng.uniform(0.5, 1.2))
    change += rng.normal(0.1, 0.17) * (running - running.mean())
    flowing = np.ones(len(FINE_TIME_S))
    for start_s in rng.uniform(0, WINDOW_S, 0 if locked else rng.poisson(0.9)):  # a swallow, or bracing for a turn
        flowing[np.abs(FINE_TIME_S - start_s) < rng.uniform(0.1, 0.7)] = 0
    rates_bpm = np.minimum(rate_bpm * np.exp(change * (0.15 if locked else 1)), 1.05 * FASTEST_BPM)
    cycles = rng.random() + np.cumsum(rates_bpm * (0.3 + 0.7 * flowing)) / 60 / FINE_HZ
    if not locked:
        steps_s = step_times(rng)
        strides_s = np.diff(steps_s) * np.exp(0.15 * rng.random() * wander(rng, np.arange(len(steps_s) - 1), 8))
        return cycles, flowing, steps_s[0] + np.cumsum(np.append(0, strides_s))
    steps = np.arange(np.ceil(cycles[0] * ratio), cycles[-1] * ratio - 1) + rng.random()
    return cycles, flowing, np.interp(steps / ratio, cycles, FINE_TIME_S)


def _flow(rng: np.random.Generator, cycles: Array) -> Array:
    """The flow, positive inward and about 1 at its peaks."""
    breath, along = np.divmod(cycles, 1)
    breath = breath.astype(int)
    count = breath[-1] + 1
    busy = 1 - 0.25 * rng.random() ** 4
    turn = (busy * np.clip(rng.normal(rng.uniform(0.4, 0.53), rng.uniform(0.01, 0.05), count), 0.25, 0.65))[breath]
    inward = along < turn
    within = np.minimum(np.where(inward, along / turn, (along - turn) / (busy - turn)), 1)
    skew = np.where(inward, rng.uniform(0.85, 1.25), rng.uniform(0.6, 1.1))
    depth = np.exp(rng.normal(0, rng.uniform(0.03, 0.2), (2, count)))[inward.astype(int), breath]
    return np.where(inward, depth, -depth) * np.abs(np.sin(np.pi * within**skew)) ** rng.uniform(0.35, 1)


def _turbulence(rng: np.random.Generator, flow: Array, steps_s: Array, running: Array) -> tuple[Array, Array]:
    """The sound's power, and the flow with what the footfalls add to it."""
    stride = 2 * np.pi * np.interp(FINE_TIME_S, steps_s, np.arange(len(steps_s)))
    jolts = np.cos(stride + rng.uniform(0, 7)) + rng.uniform(0, 0.8) * np.cos(2 * stride + rng.uniform(0, 7))
    flutter = wander(rng, FINE_TIME_S, rng.uniform(0.04, 0.12))
    flow = flow * np.exp(rng.uniform(0, 0.25) * wander(rng, FINE_TIME_S, rng.uniform(2, 10)))
    flow = flow + running * (0.5 * rng.random() ** 1.3 * jolts + rng.uniform(0, 0.25) * flutter) * np.abs(flow) ** 0.3
    power = np.abs(flow) ** rng.uniform(2, 4.5)
    if rng.random() < 0.7:
        power = power / (1 + power / from_db(rng.uniform(-14, 2)))
    if rng.random() < _OVERLOADED_SHARE:
        return _overloaded(rng, power, flow, jolts, running), flow
    buffeting_db = (rng.uniform(0, 1.5) + rng.uniform(0, 7) * running) * wander(
        rng, FINE_TIME_S, rng.uniform(0.04, 0.1)
    )
    return power * from_db(np.minimum(buffeting_db, 5)), flow


def _overloaded(rng: np.random.Generator, power: Array, flow: Array, jolts: Array, running: Array) -> Array:
    """The power through a microphone that slow pressure drives to its limit, which is 1 here.

    It is deaf while it stays beyond that limit, and crackles each time that it crosses it.
    """
    eddies, shaking = (wander(rng, FINE_TIME_S, rng.uniform(0.03, 0.09)) for _ in range(2))
    jet = np.where(flow > 0, rng.random() ** 2, 1) * np.abs(flow) * (running + rng.random() ** 2 * (1 - running))
    pressure = rng.uniform(0, 3.5) * jet * (eddies + rng.uniform(0, 1))
    pressure += 3 * rng.random() ** 1.5 * running * (shaking + rng.uniform(0, 1.2) * jolts)
    passed = 1 / (1 + pressure**6)
    crackle = np.abs(np.gradient(passed)) * np.exp(0.8 * rng.standard_normal(len(passed)))
    return power * (passed + from_db(rng.uniform(-20, -8))) + crackle * power.mean() * from_db(rng.uniform(-12, 6))
