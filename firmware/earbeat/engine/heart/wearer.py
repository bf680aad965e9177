"""A model of the wearer: their own beat, learnt while it is clear, as a matched filter for when it is not.

Each second the stride is cancelled, the residual is whitened, and it is correlated with the learnt beat, each sample
weighted by the inverse of the noise's variance there. That gives the log-likelihood ratio of "this wearer's beat
is here" against "there is only noise". Where the noise would bury the beat, the ratio is 0 and says nothing.
"""

import math
from collections import deque

import numpy as np

from earbeat.engine.dsp.arrays import Array, limited, shift_in
from earbeat.engine.dsp.smoothing import gaussian_smoothed
from earbeat.engine.dsp.whitening import BINS, FRAME, HOP, Whitener, filtered
from earbeat.engine.heart import stride
from earbeat.engine.heart.candidates import REACH, SPAN, Candidates
from earbeat.engine.heart.features import RATE_HZ
from earbeat.engine.heart.slope import slope_of
from earbeat.engine.heart.template import LENGTH, Template, weighted_mean
from earbeat.engine.heart.tracker import WINDOW

KEPT = 4 * RATE_HZ
"""How many of the newest samples have their likelihood ratio revised, and can be learnt from."""

_PASSBAND = np.interp(np.arange(BINS) * RATE_HZ / FRAME, [0, 3, 80, 90], [0, 1, 1, 0])
_LOUDER_THAN_UNIT = 1e5  # what came before a sound this much louder was silence or rounding error
_NOISE_MEMORY_S = 5
_SPAN = 512  # samples of the residual that are filtered at once
_MARGIN = 48  # at its end, where the whitened beat would reach past it
LATE = stride.DELAY + _MARGIN
"""The matched filter's output ends this many samples before the sound."""
_KERNEL_TAPER = np.sqrt(np.hanning(LENGTH))
_CENTRED = np.arange(-LENGTH // 2, LENGTH // 2)
_QUARTERS = np.exp(2j * np.pi * np.outer([-0.25, 0.25], np.fft.rfftfreq(_SPAN))).astype(np.complex64)
_LOCAL, _BRIEF = 25, 3  # the standard deviations, in samples, over which the power and the stride's are smoothed
_LOCAL_IN_STRIDE = 0.6  # exponent on the local power, where the stride already predicts most of it

# These were tuned for the share of right rates under loud footsteps, which depends little on any of them.
_AMPLITUDE_VARIANCE = 0.03  # of one beat against the template
_MOST_SNR = 8.0  # in amplitude. However quiet the noise is, beats differ from each other and leave this.
_ODD_BEATS = 0.03  # the share of beats that may look unlike the template, as premature ones do
_MOST_LOG_RATIO = 5.0  # any loud transient resembles the beat somewhat, so no single match counts for more
_PEAK_REACH = 2  # samples either side of a plain beat, over which its log-likelihood ratio falls as a parabola
_AUDIBLE_SNR = 4.0  # above this, a beat that is there is all but sure to be found

# The gain is the beats' amplitude against the template's, measured on each beat before the template learns from it.
_GAIN_DRIFT_PER_S, _GAIN_DRIFT_WHILE_LEARNING = 0.002, 0.01  # variances
_GAIN_BEAT_TO_BEAT = 0.1
_FIRST_GAIN, _FIRST_GAIN_VARIANCE = 0.5, 0.1
_LEARNT_GAIN, _UNFIT_GAIN, _MOST_GAIN = 0.65, 0.35, 1.5
_LEARNT_BEATS = 10
_BATCH = 6  # beats that a learnt template takes at once; it remembers some twenty, or far more under footsteps
_ALIGN = 4  # samples by which a loud beat may be moved onto the template
_MISSED_S = 6  # for so long the beat must be absent, where it would have been audible, before it is forgotten


class WearerModel:
    """Follows one stream at `RATE_HZ`. Places count samples back from the newest, so they are negative."""

    def __init__(self) -> None:
        self.learnt = False
        """Whether the template has foretold the latest beats well."""
        self.log_ratio: Array = np.zeros(WINDOW, np.float32)
        """For each of the newest samples, the log-likelihood ratio of a beat there. The last half second is 0."""
        self._last: Array | None = None
        self._unit = 0.0
        self._sound = np.zeros((2, stride.HISTORY), np.float32)
        self._residual = np.zeros((2, KEPT + SPAN), np.float32)
        self._residual_power = np.ones(stride.HISTORY, np.float32)
        self._stride_variance = np.ones(_SPAN, np.float32)
        # The rows: the noise's variance, the beat's energy over it, and the matched filter's two outputs.
        self._filtered = np.zeros((4, KEPT), np.float32)
        self._whitener = Whitener(_PASSBAND, _NOISE_MEMORY_S)
        self._snr: deque[float] = deque([0.0], maxlen=3)
        self._missed_s = 0
        self._revisable = 0  # samples at the end of `_filtered` that the matched filter has given
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._template, self._candidates = Template(), Candidates()
        self._pending: list[tuple[Array, Array]] = []  # beats and their noise's variance, for the template
        self._gain, self._gain_variance = _FIRST_GAIN, _FIRST_GAIN_VARIANCE
        self._filtered[1:] = 0
        self._stale = False

    @property
    def audible(self) -> bool:
        """Whether the last known beat would have stood out from the noise all through the last seconds."""
        return min(self._snr) > _AUDIBLE_SNR

    @property
    def waveform(self) -> Array | None:
        """The learnt beat as samples by two ears, at the scale of the audio."""
        if not self.learnt:
            return None
        slope = self._template.waveform.T
        return (slope - slope.mean(axis=0)).cumsum(axis=0) * self._unit

    def matched_filter(self) -> tuple[Array, Array]:
        """The learnt beat's slope, and the filter for it in the present noise, whose output is 1 at such a beat.

        Both are ears by `LENGTH` samples, for the slope of the audio at its own scale.
        """
        beat = self._template.waveform * np.float64(self._unit)
        spectrum = np.linalg.solve(self._whitener.covariance, np.fft.rfft(beat).T[..., None])
        kernel = np.fft.irfft(spectrum[..., 0].T) * _KERNEL_TAPER
        return beat, kernel / np.vdot(kernel, beat)

    def listen(self, ears: Array, stepping: bool, brief: bool = False) -> stride.Strides | None:
        """Takes one second of samples by one or two ears. The stride is cancelled only while `stepping`.

        Returns the matching strides of the past, if it was. `brief` is as for `Strides`.
        """
        self._next_second(ears)
        residual, variance = self._sound[:, -RATE_HZ - stride.DELAY : -stride.DELAY], np.ones(RATE_HZ)
        if strides := stride.Strides(self._sound, RATE_HZ, self._whitener, brief) if stepping else None:
            residual, variance = residual - strides.footsteps, strides.usual(self._residual_power)[:RATE_HZ]
        shift_in(self._residual, residual)
        shift_in(self._stride_variance, variance)
        self._whitener.update(self._residual[:, -RATE_HZ - FRAME + HOP :])
        self._match(_LOCAL_IN_STRIDE if stepping else 1)
        return strides

    def take_clear(self, ears: Array, places: list[float]) -> None:
        """Takes a second without steps or new noise, and the places of the beats, which are plain without whitening.

        The likelihood ratio is then at its limits, so the matched filter is left out.
        """
        self._next_second(ears)
        shift_in(self._residual, self._sound[:, -RATE_HZ - stride.DELAY : -stride.DELAY])
        self._stride_variance[:] = 1
        self._filtered[:, :-RATE_HZ] = self._filtered[:, RATE_HZ:]
        self._filtered[0, -RATE_HZ:] = self._filtered[0, -RATE_HZ:].mean()  # the noise's variance stays as it last was
        self._filtered[1:, -RATE_HZ:] = 0
        self._revisable = 0
        # This covers what the matched filter had yet to reach. A beat at the very end is not yet wholly in the sound.
        first, end = -RATE_HZ - LATE, -LENGTH // 2
        self.log_ratio[first:end] = math.log(_ODD_BEATS)
        for place in (place for place in places if first - _PEAK_REACH < place):
            for near in range(round(place) - _PEAK_REACH, min(round(place) + _PEAK_REACH + 1, end)):
                self.log_ratio[near] = _MOST_LOG_RATIO - (near - place) ** 2

    def end(self) -> None:
        """Takes the stream's last piece as a second that says nothing."""
        shift_in(self.log_ratio, np.zeros(RATE_HZ))

    def _next_second(self, ears: Array) -> None:
        shift_in(self._sound, self._slope(ears))
        shift_in(self._residual_power, np.ones(RATE_HZ))
        shift_in(self.log_ratio, np.zeros(RATE_HZ))
        self._template.age(1)
        drift = _GAIN_DRIFT_PER_S if self.learnt else _GAIN_DRIFT_WHILE_LEARNING
        self._gain_variance = min(self._gain_variance + drift, _FIRST_GAIN_VARIANCE)

    def learn(self, places: Array) -> None:
        """Takes the places of beats that are sure, each once, from a second or more ago."""
        if len(places) and self._stale:
            self._start_afresh()
        for place in map(self._aligned, places.tolist()):
            variance = self._filtered[0, place + LATE - SPAN // 2 :][:SPAN]
            energy, *outputs = self._filtered[1:, place + LATE].tolist()
            if not variance.min() > 0:
                continue
            if energy > 0:
                self._measure_gain(sum(outputs) / 2, energy)
            segment = self._residual[:, place + stride.DELAY - SPAN // 2 :][:, :SPAN]
            if self.learnt:
                self._pending.append((segment[:, REACH:-REACH].copy(), variance[REACH:-REACH].copy()))
            else:
                self._candidates.add(segment, variance)
            # Were the beats left in the past, the stride's prediction would hold them, and cancel a loud heart too.
            self._sound[:, place - LENGTH // 2 : place + LENGTH // 2] -= self._template.waveform * min(self._gain, 1)
        if len(self._pending) >= _BATCH:
            mean, mean_variance = weighted_mean(*(np.array(values) for values in zip(*self._pending, strict=True)))
            self._template.update(mean, self._whitener.density(mean_variance), len(self._pending))
            self._pending = []
        if self.learnt and self._gain < _UNFIT_GAIN:
            self._forget()
        elif len(places) and not self.learnt:
            self._template = self._candidates.template(self._whitener)
            self.learnt = self._template.beats >= _LEARNT_BEATS and self._gain > _LEARNT_GAIN

    def _aligned(self, place: int) -> int:
        """A loud beat's likelihood ratio is capped, which blunts its peak. The matched filter's output is sharp."""
        at = place + LATE
        if self._filtered[1, at] < _AUDIBLE_SNR**2:
            return place
        return place - _ALIGN + int(self._filtered[2:, at - _ALIGN : at + _ALIGN + 1].sum(axis=0).argmax())

    def _measure_gain(self, output: float, energy: float) -> None:
        """One step of a scalar Kalman filter, from the matched filter's output at a beat."""
        share = self._gain_variance / (self._gain_variance + _GAIN_BEAT_TO_BEAT + 1 / energy)
        self._gain = min(max(self._gain + share * (min(output / energy, 2) - self._gain), 0), _MOST_GAIN)
        self._gain_variance *= 1 - share

    def note_pulse(self, heard: bool) -> None:
        """Says whether a pulse was found in this second. A beat that should have been heard, and isn't, is dropped."""
        self._missed_s = 0 if heard else self._missed_s + self.audible
        if self._missed_s >= _MISSED_S:
            self._forget()

    def _forget(self) -> None:
        """The old waveform gives no more evidence. Until a new one is begun, it still tells what would be audible."""
        self.learnt, self._stale = False, True

    def _slope(self, ears: Array) -> Array:
        """This second's slope, as two ears by samples in units of the first real sound."""
        slope = slope_of(np.concatenate([ears[:1] if self._last is None else self._last, ears]))
        self._last = ears[-1:]
        if (peak := float(np.abs(slope).max())) > _LOUDER_THAN_UNIT * self._unit:
            for history in (self._sound, self._residual):
                history *= self._unit / peak
            self._unit, self.learnt = peak, False
            self._start_afresh()
        return slope / (self._unit or 1)

    def _match(self, local_exponent: float) -> None:
        """Runs the matched filter over the newest second of the residual."""
        sounds = np.zeros((2, 2, _SPAN), np.float32)  # the residual, and the beat centred on sample 0
        sounds[0], sounds[1][:, _CENTRED] = self._residual[:, -_SPAN:], self._template.waveform
        spectra = filtered(self._whitener.response_for(_SPAN), np.fft.rfft(sounds))
        white = np.fft.irfft(spectra)
        power, beat_power = (white * white).sum(axis=1)
        variance = self._noise_variance(power / 2, local_exponent)
        weighted = np.fft.rfft(np.concatenate([white[0] / variance, [1 / variance, beat_power]]))
        output = (weighted[:2] * spectra[1].conj()).sum(axis=0) * _QUARTERS
        correlations = np.fft.irfft(np.concatenate([weighted[2:3] * weighted[3].conj(), output]))
        new = np.concatenate([[variance], correlations * self._whitener.passed_share])[:, -RATE_HZ - _MARGIN : -_MARGIN]
        np.maximum(new[1], 0, out=new[1])
        shift_in(self._filtered, new)
        self._snr.append(math.sqrt(np.sort(new[1])[RATE_HZ // 2]))
        self._revisable = count = min(self._revisable + RATE_HZ, KEPT - LATE)
        revised = self.log_ratio[-LATE - count : -LATE]
        if self._stale or not self._template.beats:
            revised[:] = 0
            return
        energy, outputs = self._gain**2 * self._filtered[1, -count:], self._gain * self._filtered[2:, -count:]
        revised[:] = _log_ratio(outputs, energy) * min(1, self._template.beats / _LEARNT_BEATS)

    def _noise_variance(self, power: Array, local_exponent: float) -> Array:
        """From the whitened residual's power: what the stride predicts, corrected by the level nearby."""
        count = RATE_HZ + FRAME // 2
        self._residual_power[-count - stride.DELAY : -stride.DELAY] = power[-count:] / _level(power)
        usual = gaussian_smoothed(self._stride_variance, _BRIEF) + 0.05
        excess = power / usual
        level = _level(excess)
        return usual * level * (gaussian_smoothed(excess, _LOCAL) / level + 1e-4) ** local_exponent


def _level(power: Array) -> float:
    """The mean, without the ends, where the whitening filter wraps around."""
    return float(power[FRAME // 2 : -FRAME // 2].sum()) / (len(power) - FRAME) + 1e-12


def _log_ratio(output: Array, energy: Array) -> Array:
    """From the matched filter's output a quarter of a sample before and after, and the beat's energy.

    Both are in units of the noise's variance. The beat's amplitude is taken as Gaussian about the template's.
    """
    trust = 1 / (1 + energy / _MOST_SNR**2)
    output, energy = output * trust, energy * trust
    spread = 1 + _AMPLITUDE_VARIANCE * energy
    exponent = (output + _AMPLITUDE_VARIANCE / 2 * output**2 - energy / 2) / spread
    ratio = np.exp(limited(exponent, -30, _MOST_LOG_RATIO)).sum(axis=0) / (2 * np.sqrt(spread))
    return np.log((1 - _ODD_BEATS) * ratio + _ODD_BEATS)
