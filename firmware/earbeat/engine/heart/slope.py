"""The first difference of the sound, which removes any offset. The wearer's beat is learnt and searched for in it."""

from earbeat.engine.dsp.arrays import Array


def slope_of(ears: Array) -> Array:
    """From samples by one or two ears to their first difference, as two ears by one sample fewer."""
    pair = ears.T[[0, -1]]
    return pair[:, 1:] - pair[:, :-1]
