"""The default breath networks: band levels to phase, nose or mouth, and the place in the cycle.

The place in the cycle is the respiratory phase as a phasor (cos, sin), whose length is the confidence. Its loss
ignores a phase offset that holds over a few breaths. So recordings with a known rate and no phase labels teach
it too, and losing count in one noisy stretch does not spoil the rest of the window.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from earbeat.engine.breath.features import CYCLE_SCALE, FOLD, FRAME_HZ, OUTPUTS, PROFILES, WINDOW, breath_features
from earbeat.engine.dsp.arrays import Array
from earbeat_host.datasets.index import Material
from earbeat_host.training.mixtures.breath import BreathMixtures
from earbeat_host.training.mixtures.breath_sources import PAUSE, UNKNOWN, Breathing
from earbeat_host.training.recipe import Condition, Recipe
from earbeat_host.training.unet import time_unet

_GUESS_WEIGHT = 0.1  # breaths of unknown path pull toward "can't tell"
_PATH_WEIGHT, _CYCLE_WEIGHT = 0.7, 1.5  # against the phases' loss
_COHERENT_BREATHS = 2.5  # the standard deviation of the Gaussian window within which the phase offset must hold
_BLOCK = 16  # frames that the cycle's loss pools before it applies that window
_CLEAR_CYCLE = 0.3  # a phasor of this mean length comes near to giving a rate
_AGREEMENT = "phase and cycle agreement"
_STARTING_SHARE = 0.25  # of the examples are cut short, as in a recording's first half minute


def _example(mix: Callable[[np.random.Generator], Breathing], rng: np.random.Generator) -> tuple[Array, Array]:
    """Targets are frames by: three phases, mouth, cos, sin, the mouth's weight, and the coherent time in frames."""
    breathing = mix(rng)
    known = ~np.isnan(breathing.mouth)
    phasor = np.nan_to_num(np.exp(2j * np.pi * breathing.cycles))
    weight = np.where(known, 1, _GUESS_WEIGHT * (breathing.phase != PAUSE))
    phases = np.eye(UNKNOWN + 1)[breathing.phase, :UNKNOWN]
    advances = np.diff(breathing.cycles)
    breath_frames = 1 / np.nanmean(advances) if np.isfinite(advances).any() else WINDOW
    coherent = np.full(WINDOW, _COHERENT_BREATHS * breath_frames)
    mouth = np.where(known, breathing.mouth, 0.5)
    target = np.column_stack([phases, mouth, phasor.real, phasor.imag, weight, coherent])
    start = rng.integers(WINDOW - 2 * FRAME_HZ) if rng.random() < _STARTING_SHARE else 0
    target[:start] = 0
    return breath_features(breathing.power[start:, None]), target


def _cycle_loss(target: Any, output: Any) -> Any:
    """The squared distance between the two phasors, at the best local angle between them."""
    phasor, true = output[..., 4:] / CYCLE_SCALE, target[..., 4:6]
    along = tf.reduce_sum(phasor * true, axis=-1)
    across = phasor[..., 1] * true[..., 0] - phasor[..., 0] * true[..., 1]
    blocks = tf.reduce_mean(tf.reshape(tf.stack([along, across], -1), (-1, WINDOW // _BLOCK, _BLOCK, 2)), axis=2)
    frames = np.arange(0, WINDOW, _BLOCK, dtype=np.float32)
    windows = tf.nn.softmax(-0.5 * ((frames[:, None] - frames) / target[:, -1:, 7:]) ** 2)
    # Each block is projected on the angle of its surroundings, so a perfect phasor loses nothing at the edges.
    angles = tf.math.l2_normalize(windows @ blocks, axis=-1, epsilon=1e-8)
    return 2 * tf.reduce_mean(phasor**2 + true**2) - 4 * tf.reduce_mean(blocks * angles)


def _loss(target: Any, output: Any) -> Any:
    phase = -tf.reduce_sum(target[..., :3] * tf.nn.log_softmax(output[..., :3]), axis=-1)
    path = target[..., 6] * tf.nn.sigmoid_cross_entropy_with_logits(target[..., 3], output[..., 3])
    return tf.reduce_mean(phase + _PATH_WEIGHT * path) + _CYCLE_WEIGHT * _cycle_loss(target, output)


def _agreement(targets: Array, outputs: Array) -> float:
    """The mean of the phases' accuracy and the phase-locking value of the cycle."""
    labelled = targets[..., :3].any(axis=-1)
    right = (targets[..., :3].argmax(axis=-1) == outputs[..., :3].argmax(axis=-1))[labelled]
    phasor, true = (x[..., 4] + 1j * x[..., 5] for x in (outputs, targets))
    locked = np.abs((phasor * true.conj()).sum(axis=1)).sum() / (np.abs(phasor * true).sum() + 1e-9)
    return float((right.mean() + locked) / 2 if right.size else locked)


def _share_without_cycle(_: Array, outputs: Array) -> float:
    lengths = np.hypot(outputs[..., 4], outputs[..., 5]).mean(axis=1) / CYCLE_SCALE
    return float(np.mean(lengths < _CLEAR_CYCLE))


def _conditions(microphone: str, material: Material) -> list[Condition]:
    mixtures = BreathMixtures(material, microphone)
    breathing, without = (partial(_example, partial(mixtures.draw, without_breath_share=share)) for share in (0, 1))
    return [
        Condition("with breathing", breathing, _agreement, _AGREEMENT),
        Condition("with other sounds and no breath", without, _share_without_cycle, "share with no breathing found"),
    ]


def _recipe(microphone: str, steps: int, rate_threshold: float, path_threshold: float) -> Recipe:
    profile = PROFILES[microphone]
    widths = (32, 40, 48, 64, 64, 64)
    return Recipe(
        features=profile.parameters,
        thresholds={"confidence": rate_threshold, "path": path_threshold},
        build=partial(time_unet, WINDOW // FOLD, FOLD * profile.bands, widths, len(OUTPUTS), FOLD),
        examples=lambda material: partial(_example, BreathMixtures(material, microphone).draw),
        conditions=partial(_conditions, microphone),
        loss=_loss,
        score=_agreement,
        score_name=_AGREEMENT,
        steps=steps,
        learning_rate=3e-3,
        mixed_precision=True,
        muon=True,
    )


IN_EAR = _recipe("in-ear", 9000, 0.42, 0.85)
HEADSET = _recipe("headset", 3600, 0.35, 0.7)
