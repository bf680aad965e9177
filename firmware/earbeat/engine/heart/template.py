"""The waveform of the wearer's beat in both ears, estimated by a Kalman filter at each frequency.

A beat that is heard at rest is a precise measurement and moves the estimate much. One under footsteps moves it only
at the frequencies, and in the mix of the ears, where the footsteps are weak.
"""

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.engine.dsp.smoothing import gaussian_smoother
from earbeat.engine.dsp.whitening import BINS, FRAME

LENGTH = FRAME
"""In samples at 200 Hz, with the beat's time in the middle: the first heart sound, and little of the second."""
_TAPER = (np.sin(np.pi / 2 * np.minimum(1, (LENGTH / 2 - np.abs(np.arange(LENGTH) - LENGTH / 2)) / 20)) ** 2).astype(
    np.float32
)
_MIDDLE = slice(LENGTH // 2 - 4, LENGTH // 2 + 4)
# Variances, as shares of the beat's own power at each frequency.
_BEAT_TO_BEAT = 0.15  # as in the corpus's chest recordings
_DRIFT_PER_S = 0.0004  # effort and the fit of the earbuds change the waveform within some minutes
_BETWEEN_EARS = 0.05  # the part of either that differs between the ears
_ACROSS_BINS = gaussian_smoother(BINS, 1.5).T


class Template:
    """The mean spectrum of the beat (bins by ears), with the covariance of its error at each frequency."""

    def __init__(self) -> None:
        self.beats = 0
        """How many beats it has been learnt from."""
        self.waveform: Array = np.zeros((2, LENGTH), np.float32)
        """Ears by `LENGTH` samples."""
        self._mean: Array = np.zeros((BINS, 2, 1), np.complex128)
        self._error: Array = np.zeros((BINS, 2, 2), np.complex128)
        self._shape: Array = self._error.copy()

    def age(self, elapsed_s: float) -> None:
        """The filter's prediction step: the waveform may have changed since."""
        self._error += _DRIFT_PER_S * elapsed_s * self._shape

    def update(self, segment: Array, noise: Array, beats: int = 1) -> None:
        """Takes ears by `LENGTH` samples around one beat, and the noise's spectral density (bins by ears by ears).

        The segment may be the mean of several `beats`.
        """
        measured = np.fft.rfft(segment * _TAPER).T[..., None].astype(np.complex128)
        noise = noise.astype(np.complex128) * float(_TAPER @ _TAPER)
        if not self.beats:
            self._shape = _covariance_like(measured)
            self._error = self._shape.copy()
        gain = self._error @ np.linalg.inv(self._error + noise + _BEAT_TO_BEAT / beats * self._shape)
        self._mean += gain @ (measured - self._mean)
        self._error -= gain @ self._error
        self._shape = _covariance_like(self._mean)
        self.waveform = np.fft.irfft(self._mean[..., 0].T).astype(np.float32)
        self.beats += beats


def weighted_mean(segments: Array, variances: Array) -> tuple[Array, float]:
    """The mean of beats by ears by samples, and its noise's variance around the first heart sound.

    Each sample is weighted by the inverse of `variances` (beats by samples), so that a heel strike spoils no beat.
    """
    weights = 1 / variances
    total = weights.sum(axis=0)
    return (segments * weights[:, None]).sum(axis=0) / total, float(1 / total[_MIDDLE].mean())


def _covariance_like(spectrum: Array) -> Array:
    """The covariance (bins by ears by ears) of a random change that is as strong as `spectrum` and coloured like it."""
    outer = (_ACROSS_BINS @ (spectrum @ spectrum.conj().swapaxes(1, 2)).reshape(BINS, 4)).reshape(BINS, 2, 2)
    return outer * (1 + _BETWEEN_EARS * np.eye(2))
