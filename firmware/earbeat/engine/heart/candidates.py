"""The first estimate of the wearer's beat, from beats whose times are only roughly known.

The network places a beat to within some 20 ms, which is a whole cycle of its sound, so a plain average would cancel
itself. Moving each beat to its best match (Woody's adaptive filter) aligns the noise too, where the beats are faint.
So each beat counts at every shift, by the posterior probability of that shift given the other beats. This is
multi-reference alignment by expectation-maximization.
"""

from collections import deque

import numpy as np

from earbeat.engine.dsp.arrays import Array, windows
from earbeat.engine.dsp.whitening import Whitener, filtered
from earbeat.engine.heart.template import LENGTH, Template, weighted_mean

REACH = 8
"""The most by which a beat is moved, in samples."""
SPAN = LENGTH + 2 * REACH
_LEAST, _MOST = 4, 40
# These were chosen for the matched filter's signal-to-noise ratio on later beats under footsteps, which depends little
# on any of them.
_ITERATIONS = 4
_LOG_PRIOR = -0.5 * (np.arange(-REACH, REACH + 1, dtype=np.float32) / 3) ** 2  # of each shift
_TAPER = np.pad(np.hanning(48), (LENGTH - 48) // 2).astype(np.float32)
_FIRST_SHARPNESS = 12  # nats for a correlation of 1 with the most typical beat


class Candidates:
    """The latest beats, each as two ears by `SPAN` samples, with the noise's variance at each sample."""

    def __init__(self) -> None:
        self._beats: deque[tuple[Array, Array]] = deque(maxlen=_MOST)

    def add(self, segment: Array, noise_variance: Array) -> None:
        self._beats.append((segment.copy(), noise_variance.copy()))

    def template(self, whitener: Whitener) -> Template:
        """Their aligned mean; an empty template while they are too few."""
        template = Template()
        if len(self._beats) < _LEAST:
            return template
        segments, variances = (np.array(values) for values in zip(*self._beats, strict=True))
        # No one quiet moment may outweigh the rest, because beats differ from each other too.
        precisions = 1 / np.maximum(variances, np.median(variances) / 4)[:, None]
        white = np.fft.irfft(filtered(whitener.response_for(SPAN), np.fft.rfft(segments)))
        shifts = _shift_posterior(_shifted(white * precisions), _shifted(precisions), whitener.passed_share)
        weighted, precisions = (_expected(shifts, _shifted(x)) for x in (segments * precisions, precisions))
        mean, variance = weighted_mean(weighted / precisions, 1 / precisions[:, 0])
        template.update(mean, whitener.density(variance), len(segments))
        return template


def _shifted(segments: Array) -> Array:
    """From beats by ears by `SPAN` samples, to beats by shifts by ears by `LENGTH` samples."""
    return windows(segments, LENGTH).swapaxes(1, 2)


def _expected(posterior: Array, shifted: Array) -> Array:
    return np.einsum("bs,bsel->bel", posterior, shifted)


def _shift_posterior(weighted: Array, precisions: Array, independent_share: float) -> Array:
    """Beats by shifts. Takes the whitened beats times the noise's precision, and that precision, both `_shifted`."""
    posterior = _normalized(_FIRST_SHARPNESS * _likeness_to_typical(weighted))
    for _ in range(_ITERATIONS):
        sums, weights = _expected(posterior, weighted), _expected(posterior, precisions)
        # Each beat is matched with the mean of the others, or its own noise would hold it in place.
        others = (sums.sum(axis=0) - sums) / (weights.sum(axis=0) - weights + 1e-6 * weights) * _TAPER
        matches, energies = (
            np.einsum("bsel,bel->bs", weighted, others),
            np.einsum("bsel,bel->bs", precisions, others**2),
        )
        posterior = _normalized(independent_share * (matches - energies / 2))
    return posterior


def _likeness_to_typical(shifted: Array) -> Array:
    """Beats by shifts: the correlation with the one beat that is most like the rest."""
    flat = (shifted * np.sqrt(_TAPER)).reshape(*shifted.shape[:2], -1)
    flat = flat / (np.linalg.norm(flat[:, REACH], axis=1)[:, None, None] + 1e-30)
    pairs = flat @ flat[:, REACH].T
    return pairs[..., pairs.max(axis=1).sum(axis=0).argmax()]


def _normalized(log_likelihood: Array) -> Array:
    """The posterior of the shifts, along the last axis."""
    log_posterior = log_likelihood + _LOG_PRIOR
    weights = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)
