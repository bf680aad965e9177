"""The default heart network: waveform to the probability of a beat, a second sound and a step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import signal

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.heart.features import FOLD, INPUTS, OUTPUT_HZ, OUTPUTS, PARAMETERS, RATE_HZ, WINDOW, heart_features
from earbeat.engine.heart.unet import LEAST_CONFIDENCE
from earbeat_host.datasets.index import Material
from earbeat_host.training.mixtures.heart import HeartMixtures, Mixture
from earbeat_host.training.recipe import Condition, Draw, Recipe
from earbeat_host.training.unet import time_unet

_TIME_S = np.arange(WINDOW * OUTPUT_HZ // RATE_HZ) / OUTPUT_HZ
_WIDTHS_S = (0.03, 0.03, 0.06)
_WEIGHTS = (1.0, 0.25, 0.25)
_UNKNOWN = -1.0
# So many examples are cut short, as in a recording's first seconds. The shortest, of 2 s, are the hardest.
_STARTING_SHARE, _LATEST_START = 0.12, WINDOW - 2 * RATE_HZ
_BEATS_OF_A_PULSE = 5  # in one window, which is 30 bpm


def _bumps(times_s: Array | None, width_s: float) -> Array:
    if times_s is None:
        return np.full(len(_TIME_S), _UNKNOWN)
    fenced = np.concatenate([[-1e3], times_s, [1e3]])
    after = np.searchsorted(fenced, _TIME_S)
    distance_s = np.minimum(fenced[after] - _TIME_S, _TIME_S - fenced[after - 1])
    return np.exp(-0.5 * np.minimum(distance_s / width_s, 8) ** 2)


def _example(mix: Callable[[np.random.Generator], Mixture], rng: np.random.Generator) -> tuple[Array, Array]:
    mixture = mix(rng)
    marks = (mixture.beats_s, mixture.s2_s, mixture.steps_s)
    target = np.stack([_bumps(*pair) for pair in zip(marks, _WIDTHS_S, strict=True)], axis=1)
    start = round(rng.triangular(0, _LATEST_START, _LATEST_START)) if rng.random() < _STARTING_SHARE else 0
    target[: start * OUTPUT_HZ // RATE_HZ] = 0
    return heart_features(mixture.ears[start:]), target


def _loss(target: Any, logits: Any) -> Any:
    error = tf.nn.sigmoid_cross_entropy_with_logits(tf.maximum(target, 0), logits)
    return tf.reduce_mean(error * tf.cast(target >= 0, tf.float32) * _WEIGHTS) * len(_WEIGHTS)


def _beats(logits: Array) -> Array:
    return signal.find_peaks(logits, height=-0.5, distance=0.25 * OUTPUT_HZ)[0]


def _beat_f1(targets: Array, logits: Array) -> float:
    hits = total = 0
    for target, logit in zip(targets[..., 0], logits[..., 0], strict=True):
        found = _beats(logit)
        hits += int((target[found] > np.exp(-2)).sum())  # within 60 ms
        total += len(found) + len(signal.find_peaks(target, height=0.5)[0])
    return 2 * hits / max(total, 1)


def _share_without_pulse(_: Array, logits: Array) -> float:
    return float(np.mean([len(_beats(logit)) < _BEATS_OF_A_PULSE for logit in logits[..., 0]]))


def _conditions(material: Material) -> list[Condition]:
    mixtures = HeartMixtures(material)

    def of(scene: str, no_heart_share: float = 0) -> Draw:
        return partial(_example, partial(mixtures.scene, scene=scene, no_heart_share=no_heart_share))

    return [
        Condition("at rest", of("rest"), _beat_f1, "beat F1"),
        Condition("under footsteps", of("steps"), _beat_f1, "beat F1"),
        Condition("with footsteps and no heart", of("steps", 1), _share_without_pulse, "share with no pulse found"),
        Condition("with noise and no wearer", of("nobody"), _share_without_pulse, "share with no pulse found"),
    ]


RECIPE = Recipe(
    features=PARAMETERS,
    thresholds={"confidence": LEAST_CONFIDENCE},
    build=lambda: time_unet(
        WINDOW // FOLD, INPUTS, (32, 40, 48, 64, 64, 64), len(OUTPUTS), FOLD * OUTPUT_HZ // RATE_HZ
    ),
    examples=lambda material: partial(_example, HeartMixtures(material).draw),
    conditions=_conditions,
    loss=_loss,
    score=_beat_f1,
    score_name="beat F1",
    steps=39000,
    learning_rate=3e-3,
    mixed_precision=True,
    muon=True,
)
