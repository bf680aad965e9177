"""The Muon optimizer (Jordan et al., 2024) for convolutions. Keras's own applies it only to dense layers."""

import math
from typing import Any

import keras
import tensorflow as tf

_MOMENTUM = 0.95
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 5  # the published Newton-Schulz iteration
_STEP_RMS = 0.2  # about that of Adam's steps, so that both take one learning rate (Liu et al., 2025)
_LEAST_FILTERS = 16  # a layer with fewer is the output, whose filters differ in scale for a reason


def orthogonalized(matrix: Any) -> Any:
    """A matrix with the same singular vectors, whose singular values are all roughly 1. It is fastest on a tall one."""
    matrix = matrix / (tf.norm(matrix) + 1e-12)
    linear, cubic, quintic = _QUINTIC
    for _ in range(_ITERATIONS):
        gram = tf.matmul(matrix, matrix, transpose_a=True)
        matrix = linear * matrix + matrix @ (cubic * gram + quintic * gram @ gram)
    return matrix


class Muon(keras.optimizers.AdamW):
    """Steps each hidden convolution's kernel along its orthogonalized momentum, and all other weights as AdamW does."""

    def update_step(self, gradient: Any, variable: Any, learning_rate: Any) -> None:
        if len(variable.shape) <= 2 or variable.shape[-1] < _LEAST_FILTERS:
            super().update_step(gradient, variable, learning_rate)
            return
        # The momentum is kept where Adam keeps its own, so that either can resume from the other's checkpoint.
        momentum = self._momentums[self._get_variable_index(variable)]
        self.assign_add(momentum, (1 - _MOMENTUM) * (gradient - momentum))
        nesterov = (1 - _MOMENTUM) * gradient + _MOMENTUM * momentum
        step = orthogonalized(tf.reshape(nesterov, (-1, variable.shape[-1])))
        scale = learning_rate * _STEP_RMS * math.sqrt(max(step.shape))
        self.assign_sub(variable, scale * tf.reshape(step, variable.shape))
