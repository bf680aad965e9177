"""Finds where a strap's rates lie in the sound, by their ups and downs."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.reference import RATE_HELD_S

_SMOOTHING_S = (1, 5, 11)  # a strap does not say how it averages
_LEAST_SHARED_S = 25
_APART_S = 10  # a rival place lies at least this far from the best
_TREND_S = 20
_MOST_ERROR = 0.1  # of the rate
_SURE = ((0.85, 1.5, _MOST_ERROR), (0.7, 2, _MOST_ERROR), (0.5, 2.5, 0.015))
"""The least correlation, the least lead and the most error of a sure match, chosen with benchmarks/alignment.py.

A runner's pulse is so even that the beats' own jitter lowers the correlation. The last way asks for a closer fit.
"""
_LIKELY = (0.7, 1.5)  # the correlation and the lead of a window, which counts only if the next agrees
_UNRIVALLED = (0.7, 0.04)  # the correlation and the error, where too little was heard to compare another place
_USUAL_S, _MOST_FACTOR = 30, 1.4  # a doubled or halved rate is 2 from the usual one, and sinus arrhythmia up to 1.3
_SAME_PLACE_S = 3
_WINDOW_S = 50
_MOST_PIECES = 20  # that are sought by themselves
_STEPS = 2  # tried offsets in a second


@dataclass(frozen=True)
class RateMatch:
    """The best place of a strap's rates. `correlation` is that of their ups and downs, without the trend."""

    offset_s: float
    correlation: float
    lead: float
    """The misfit of the best other place, over this one's."""
    sure: bool


def rate_of_events(runs_s: list[Array], seconds: Array) -> Array:
    """60 over the interval that each of the rising `seconds` lies in; NaN outside the runs."""
    rates_bpm = np.full(len(seconds), np.nan)
    for run in runs_s:
        inside = slice(*np.searchsorted(seconds, run[[0, -1]]))
        rates_bpm[inside] = 60 / np.diff(run)[np.searchsorted(run, seconds[inside], "right") - 1]
    return rates_bpm


def trailing_mean(values: Array, length: int) -> Array:
    """Over the `length` values that end with each. NaN where any of them is."""
    return np.convolve(np.append(np.full(length - 1, np.nan), values), np.ones(length) / length, "valid")


def heard_rates(runs_s: list[Array], duration_s: float) -> Array:
    """The rate of the beats or breaths that were heard, as `place_rates` takes it."""
    return rate_of_events(runs_s, np.arange(0, duration_s, 1 / _STEPS))


def without_slips(heard: Array) -> Array:
    """A heart rate without the moments at which the model doubled or halved it, which would outweigh all others."""
    given = np.flatnonzero(np.isfinite(heard))
    usual = ndimage.median_filter(heard[given], _USUAL_S * _STEPS + 1, mode="mirror")
    kept = heard.copy()
    kept[given[np.abs(np.log(heard[given] / usual)) > np.log(_MOST_FACTOR)]] = np.nan
    return kept


def _correlation(pairs: Array) -> float:
    """Of two rates by time, less their trends: any two people's rates rise when they start to run."""
    shared = np.isfinite(pairs).all(axis=0)
    length = max(_TREND_S * _STEPS, shared.sum() // 4)
    sums = ndimage.uniform_filter1d(np.vstack([np.where(shared, pairs, 0), shared]), length, axis=1, mode="nearest")
    details = pairs[:, shared] - sums[:2, shared] / sums[2, shared]
    return float(np.corrcoef(details)[0, 1]) if details.std(axis=1).min() > 0.01 else 0


def _match(heard: Array, strap: Array) -> tuple[float, RateMatch]:
    def summed(a: Array, b: Array) -> Array:
        return signal.correlate(np.nan_to_num(a), np.nan_to_num(b), method="fft")

    has_heard, has_strap = np.isfinite(heard) * 1.0, np.isfinite(strap) * 1.0
    shared = np.rint(summed(has_heard, has_strap))
    squares = summed(heard**2, has_strap) + summed(has_heard, strap**2) - 2 * summed(heard, strap)
    enough = shared >= max(_LEAST_SHARED_S * _STEPS, 0.5 * min(has_heard.sum(), has_strap.sum()))
    if not enough.any():
        return np.inf, RateMatch(0, 0, 0, False)
    # Half a beat a minute stands for the rounding, so that a flat rate fits nowhere better than elsewhere.
    misfit = np.where(enough, np.sqrt(squares.clip(0) / shared.clip(1) + 0.25), np.inf)
    lags = signal.correlation_lags(len(heard), len(strap))
    lag, least = int(lags[misfit.argmin()]), float(misfit.min())
    places = np.arange(max(0, -lag), min(len(strap), len(heard) - lag))
    pairs = np.stack([heard[places + lag], strap[places]])
    correlation, error = _correlation(pairs), least / np.nanmean(pairs.mean(axis=0))
    lead = float(misfit[np.abs(lags - lag) > _APART_S * _STEPS].min(initial=np.inf)) / least
    if np.isfinite(lead):
        sure = any(correlation >= least_r and lead >= ahead and error < most for least_r, ahead, most in _SURE)
    else:
        sure = correlation >= _UNRIVALLED[0] and error < _UNRIVALLED[1]
    return least, RateMatch(lag / _STEPS, correlation, min(99, lead), bool(sure))


def _best_match(heard: Array, strap_bpm: Array, seconds: range) -> RateMatch:
    own = strap_bpm[seconds.start : seconds.stop]
    strap = np.interp(np.arange(0, len(own) - 0.9, 1 / _STEPS), np.arange(len(own)), own)
    tries = []
    for length in (_STEPS * seconds + 1 for seconds in _SMOOTHING_S):
        known = ndimage.uniform_filter1d(np.isfinite(heard) * 1.0, length)
        smooth = ndimage.uniform_filter1d(np.nan_to_num(heard), length) / np.where(known > 0.7, known, np.nan)
        tries.append(_match(smooth, strap))
    best = min(tries, key=lambda pair: pair[0])[1]
    return replace(best, offset_s=best.offset_s - seconds.start)


def _pieces(strap_bpm: Array, part: range) -> list[range]:
    """Cut at each long pause, which may as well be a clock that was put forward."""
    given = part.start + np.flatnonzero(np.isfinite(strap_bpm[part.start : part.stop]))
    groups = np.split(given, np.flatnonzero(np.diff(given) > RATE_HELD_S) + 1)
    return [range(group[0], group[-1] + 1) for group in groups if len(group)]


def _between_losses(heard: Array, strap_bpm: Array, piece: range) -> list[tuple[range, RateMatch]]:
    """Where a piece's windows surely lie at several offsets, as when a list lost rows: what lies at each."""
    length = max(_WINDOW_S, 2 * len(piece) // _MOST_PIECES)
    groups: list[list[tuple[int, RateMatch]]] = []
    for start in range(piece.start, piece.stop - 3 * length // 4, length // 2):
        match = _best_match(heard, strap_bpm, range(start, min(start + length, piece.stop)))
        if match.sure or (match.correlation >= _LIKELY[0] and match.lead >= _LIKELY[1]):
            if not groups or abs(match.offset_s - groups[-1][-1][1].offset_s) > _SAME_PLACE_S:
                groups.append([])
            groups[-1].append((start + length // 2, match))
    groups = [group for group in groups if len(group) > 1]  # one window can fit by chance
    if not any(abs(b[0][1].offset_s - a[0][1].offset_s) > _SAME_PLACE_S for a, b in pairwise(groups)):
        return []
    starts = [piece.start, *(group[0][0] for group in groups[1:])]
    stops = [*(group[-1][0] for group in groups[:-1]), piece.stop]
    return [(range(start, stop), group[0][1]) for start, stop, group in zip(starts, stops, groups, strict=True)]


def _misfits(heard: Array, strap_bpm: Array, piece: range, offset_s: float) -> bool:
    """Whether enough was heard there, and most of it is far from the strap's rates."""
    there = np.interp(np.array(piece) + offset_s, np.arange(len(heard)) / _STEPS, heard, np.nan, np.nan)
    errors = np.abs(there / strap_bpm[piece.start : piece.stop] - 1)
    return bool(np.isfinite(errors).sum() >= _LEAST_SHARED_S and np.nanmedian(errors) > _MOST_ERROR)


def place_rates(heard: Array, strap_bpm: Array, jumps_s: Array) -> tuple[RateMatch, list[tuple[range, float]]]:
    """The first sure match or else the best, and each range of the strap's seconds that has a place, with its offset.

    `heard` is from `heard_rates`. The parts between the clock's jumps are placed apart, and so is a piece
    between pauses that fits elsewhere. The strap's own lag becomes part of the offset.
    """
    edges = np.unique([0, *np.ceil(jumps_s - 0.5).clip(0, len(strap_bpm)).astype(int), len(strap_bpm)])
    parts = sorted((range(*pair) for pair in pairwise(edges)), key=len)[-_MOST_PIECES:]
    placed: list[tuple[range, RateMatch]] = []
    wholes = [_best_match(heard, strap_bpm, part) for part in parts]
    for part, whole in zip(parts, wholes, strict=True):
        pieces = _pieces(strap_bpm, part)
        longest = sorted(pieces, key=len)[-_MOST_PIECES:] if len(pieces) > 1 else []
        own = {piece: match for piece in longest if (match := _best_match(heard, strap_bpm, piece)).sure}
        moved = {piece for piece in own if not whole.sure or abs(own[piece].offset_s - whole.offset_s) > _SAME_PLACE_S}
        if len(parts) == 1 and not moved and (apart := _between_losses(heard, strap_bpm, part)):
            placed += apart
            continue
        placed += [(piece, own[piece]) for piece in moved]
        for piece in set(pieces) - moved if whole.sure else ():
            if piece in own or len(pieces) == 1 or not (moved or _misfits(heard, strap_bpm, piece, whole.offset_s)):
                placed.append((piece, whole))
    placed.sort(key=lambda pair: pair[0].start)
    told = placed[0][1] if placed else replace(max(wholes, key=lambda match: match.lead), sure=False)
    return told, [(piece, match.offset_s) for piece, match in placed]
