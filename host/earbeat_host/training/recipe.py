"""What `train` and `quantize` need to know about a kind of network."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat_host.datasets.index import Material

Draw = Callable[[np.random.Generator], tuple[Array, Array]]
"""Makes one example: the network's input and the target."""


def draw_examples(draw: Draw, count: int, *seed: int) -> tuple[Array, Array]:
    """The inputs and the targets of `count` examples, along a new first axis."""
    rng = np.random.default_rng(seed)
    inputs, targets = zip(*(draw(rng) for _ in range(count)), strict=True)
    return np.array(inputs, np.float32), np.array(targets, np.float32)


class NothingToLearn(EarbeatError):
    """The recordings are sound, but none has what this model needs."""


@dataclass(frozen=True)
class Export:
    """A trained model as it ships."""

    model: Any
    """The part that becomes int8."""
    prepare: Callable[[Array], Array] = lambda example: example
    """What the firmware does to an example before that part."""
    files: Mapping[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Condition:
    """A situation in which a fine-tuned model is compared with its parent, such as "under footsteps"."""

    name: str
    draw: Draw
    score: Callable[[Array, Array], float]
    """From targets and outputs, a figure from 0 to 1, where higher is better."""
    score_name: str


@dataclass(frozen=True)
class Recipe:
    """One network's architecture, examples, loss and schedule. `steps` is the default number of batches."""

    features: Mapping[str, Any]
    """The firmware's feature parameters, which the loader compares with its own."""
    thresholds: Mapping[str, float]
    build: Callable[[], Any]
    """Makes the Keras model."""
    examples: Callable[[Material], Draw]
    loss: Callable[[Any, Any], Any]
    """From a batch of targets and of outputs, as tensors."""
    score: Callable[[Array, Array], float]
    """From targets and outputs, a figure from 0 to 1 by which int8 is compared with float."""
    score_name: str
    steps: int
    batch: int = 32
    learning_rate: float = 2e-3
    export: Callable[[Any], Export] = Export
    choose_thresholds: Callable[[Array, Array], Mapping[str, float]] = lambda targets, outputs: {}
    """From held-back targets and int8 outputs."""
    frozen_at_first: tuple[str, ...] = ()
    """Weights, by name, that start to learn only after a third of the steps."""
    conditions: Callable[[Material], list[Condition]] = lambda material: []
    """Without any, a fine-tuned model and its parent are compared on `examples` by `score`."""
    earlier_builds: tuple[Callable[[], Any], ...] = ()
    """The architectures of earlier releases, whose bundles can still be fine-tuned."""
    earlier_features: tuple[Mapping[str, Any], ...] = ()
    """The feature parameters of earlier releases, whose bundles can still lend their weights to a new run."""
    mixed_precision: bool = False
    """Whether the network can be trained in bfloat16."""
    muon: bool = False
    """Whether to train with the Muon optimizer, and not AdamW. Fine-tuning, which must change little, never does."""
