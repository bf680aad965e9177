import keras
import numpy as np
import pytest
import tensorflow as tf

from earbeat_host.training.muon import Muon, orthogonalized


@pytest.mark.parametrize("shape", [(160, 32), (64, 128)])
def test_orthogonalizing_evens_out_the_singular_values_and_keeps_the_vectors(shape):
    left, _, right = np.linalg.svd(np.random.default_rng(1).standard_normal(shape), full_matrices=False)
    matrix = (left * np.geomspace(1, 30, min(shape))) @ right
    core = left.T @ orthogonalized(tf.constant(matrix, tf.float32)).numpy() @ right.T
    np.testing.assert_allclose(core, np.eye(min(shape)), atol=0.35)


def test_a_kernel_learns_its_weak_directions_as_fast_as_its_strong_ones_and_a_bias_learns_as_with_adam():
    directions = np.linalg.qr(np.random.default_rng(1).standard_normal((32, 16)))[0]
    gradients = [(directions * np.geomspace(1, 30, 16)).reshape(1, 2, 16, 16), np.linspace(-1, 2, 16)]
    kernel, bias = variables = [keras.Variable(np.zeros(gradient.shape, np.float32)) for gradient in gradients]
    Muon(0.01).apply([tf.constant(gradient, tf.float32) for gradient in gradients], variables)
    learnt = -np.diag(directions.T @ kernel.numpy().reshape(32, 16))
    assert 0 < learnt.max() < 2 * learnt.min()
    np.testing.assert_allclose(bias.numpy(), -0.01 * np.sign(gradients[1].round(6)), atol=1e-4)
