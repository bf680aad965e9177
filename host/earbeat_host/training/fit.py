"""The training loop, the same for every network."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat_host.datasets.index import read_material
from earbeat_host.training.networks import load_recipe
from earbeat_host.training.precision import mixed_precision
from earbeat_host.training.recipe import Draw, draw_examples
from earbeat_host.training.rehearsal import LEARNING_RATE_SHARE, Rehearsal
from earbeat_host.training.run_folder import Checkpoint, Plan, RunFolder
from earbeat_host.training.start import parent_bundle, starting_model

_PASSES = 3  # mixing an example costs about as much as learning from it, so each is used again
_WEIGHT_DECAY = 0.03
_ROUND = 300  # steps between checkpoints


def _batches(draws: Sequence[Draw], batch: int, steps: int, *seed: int) -> Iterator[tuple[Array, Array]]:
    """The inputs and targets of one round's steps. Each of `draws` fills an equal part of every batch, in order."""
    part = batch // len(draws)
    count = -(-steps // _PASSES) * part
    pools = [draw_examples(draw, count, *seed) for draw in draws]
    rng = np.random.default_rng([*seed, 1])
    order = np.concatenate([rng.permutation(count) for _ in range(_PASSES)])
    for rows in order.reshape(-1, part)[:steps]:
        yield np.concatenate([inputs[rows] for inputs, _ in pools]), np.concatenate([y[rows] for _, y in pools])


def fit(plan: Plan, run: RunFolder, threads: int = 0) -> None:
    """Trains to `plan.steps`, from the run's checkpoint if it has one. Resuming changes no result."""
    recipe = load_recipe(plan.network, plan.variant)
    material = read_material(map(Path, plan.datasets), "train")
    if not material.clips:
        raise EarbeatError("the datasets have no recording whose split is `train`")
    import keras
    import tensorflow as tf

    from earbeat_host.training.muon import Muon

    if threads:
        tf.config.threading.set_intra_op_parallelism_threads(threads)
        tf.config.threading.set_inter_op_parallelism_threads(1)
    run.begin(plan)
    print("Reading the recordings and mixing the first examples.", file=sys.stderr)
    draws = [recipe.examples(material)]
    keras.utils.set_random_seed(plan.seed)
    with mixed_precision(recipe.mixed_precision):
        model = starting_model(plan, recipe)
        rehearsal = Rehearsal(recipe, starting_model(plan, recipe)) if parent_bundle(plan, recipe) else None
    peak, weight_decay = recipe.learning_rate, _WEIGHT_DECAY
    if rehearsal:
        draws.append(rehearsal.draw)
        peak, weight_decay = peak * LEARNING_RATE_SHARE, 0
    warmup = plan.steps // 40
    schedule = keras.optimizers.schedules.CosineDecay(
        peak / 20, plan.steps - warmup, 0.01, warmup_target=peak, warmup_steps=warmup
    )
    kind = Muon if recipe.muon and not rehearsal else keras.optimizers.AdamW
    optimizer = kind(schedule, weight_decay=weight_decay, global_clipnorm=1.0)
    if recipe.frozen_at_first:
        optimizer.exclude_from_weight_decay(var_names=list(recipe.frozen_at_first))
    optimizer.build(model.trainable_variables)
    done = 0
    if checkpoint := run.load():
        done = checkpoint.step
        model.set_weights(checkpoint.weights)
        optimizer.set_weights(checkpoint.optimizer)
        print(f"Resuming {run.path} from step {done}.", file=sys.stderr)

    variables = model.trainable_variables
    dropout_seeds = [variable for variable in model.variables if "seed_generator" in variable.path]

    @tf.function
    def learn(inputs: Any, targets: Any) -> Any:
        with tf.GradientTape() as tape:
            if rehearsal:
                loss = rehearsal.loss(model, inputs, targets)
            else:
                loss = recipe.loss(targets, tf.cast(model(inputs, training=True), tf.float32))
        thawed = tf.cast(optimizer.iterations >= plan.steps // 3, tf.float32)
        gradients = [
            gradient * thawed if variable.name in recipe.frozen_at_first else gradient
            for gradient, variable in zip(tape.gradient(loss, variables), variables, strict=True)
        ]
        optimizer.apply(gradients, variables)
        return loss

    interval_s = 0.5 if sys.stderr.isatty() else 30
    with tqdm(desc=plan.network, total=plan.steps, initial=done, mininterval=interval_s, smoothing=0) as bar:
        for first in range(done, plan.steps, _ROUND):
            steps = min(_ROUND, plan.steps - first)
            for number, variable in enumerate(dropout_seeds):
                variable.assign([plan.seed + number, first])
            losses = []
            for inputs, targets in _batches(draws, recipe.batch, steps, plan.seed, first):
                losses.append(float(learn(inputs, targets)))
                if bar.n == done:
                    bar.unpause()  # the start-up is no guide to the time that is left
                bar.update()
            if not np.isfinite(losses).all():
                raise EarbeatError(f"training diverged after step {first}; try another --seed")
            bar.set_postfix(loss=f"{np.mean(losses):.4f}", refresh=False)
            run.save(Checkpoint(first + steps, model.get_weights(), [v.numpy() for v in optimizer.variables]))
