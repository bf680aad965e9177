"""From a list of intervals to beat times, cut into parts wherever the list may have lost or gained time.

Intervals are exact, so they keep the time. A logger's stamps are coarse and late, but they show a loss: the *lag*,
a stamp less the sum of the intervals so far, has a floor that steps up where intervals are missing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.reference import LEAST_EVENTS

BEAT_INTERVALS_S, BREATH_INTERVALS_S = (0.2, 2.5), (0.5, 30)
"""Anything outside is garbage, or a dropout whose length can't be trusted."""
_LONGEST_DROPOUT_S = 60  # up to here a long interval counts as time, where stamps can check it
_ONE_BATCH_S = 0.05  # rows that are stamped closer than this arrived together
_FLOOR_BATCHES = 60  # enough for one of them to have come with little delay
_FEW_BATCHES = 10
_LEAST_STEP = 0.6  # of an interval; losing one beat gives 1
_MOST_CREEP_S = 0.002  # of the lag in each interval; an app that cuts off fractions of a ms gives 0.0005
_MARGIN = 3  # intervals after a loss that are left out, since one batch can hold both sides of it
_TICKS_PER_MS = 1.024  # Bluetooth's unit of intervals, which some apps write as it comes


@dataclass(frozen=True)
class Parts:
    """The fields are those of `Reference`."""

    times_s: list[Array]
    jumps_s: Array
    holes_s: Array
    garbage: Array
    """The places in the list of intervals that are not plausible."""
    start_s: float
    """Where the list's first interval starts."""
    stamped: bool


def _floor(lags_s: Array) -> Array:
    """The least of each lag and those that follow it."""
    return ndimage.minimum_filter1d(lags_s, _FLOOR_BATCHES, mode="nearest", origin=-(_FLOOR_BATCHES // 2))


def _rises(lags_s: Array, usual_s: Array, counts: Array, regular: bool) -> list[tuple[int, int]]:
    """For each rise of the floor, the last batch that is surely before it and the first that is surely after it.

    Each batch has its lag, the usual interval around it, and its number of intervals. `regular` says that the
    batches come at a pace of their own.
    """
    floor_s = _floor(lags_s)
    spread_s = np.percentile(lags_s - np.maximum(floor_s, _floor(lags_s[::-1])[::-1]), 90)
    # A logger that writes each second lags by up to an interval, and near 60 or 120 bpm stays so for a long time.
    ticking = regular or spread_s > 0.4 * np.median(usual_s)
    rises, level_s, batch = [], floor_s[0], 1
    while batch < len(lags_s):
        step_s, ahead_s = _LEAST_STEP * usual_s[batch], lags_s[batch : batch + _FLOOR_BATCHES]
        risen = floor_s[batch] > level_s + step_s + (spread_s + step_s) * (len(ahead_s) < _FEW_BATCHES)
        if len(ahead_s) == 1:  # the last batch may have waited for intervals that never came
            risen &= floor_s[batch] > level_s + usual_s[batch] * (np.median(counts) + 1)
        if risen and (not ticking or np.percentile(ahead_s, 80) > level_s + usual_s[batch] + step_s / 2):
            beyond = np.flatnonzero(ahead_s > level_s + spread_s + step_s)
            after = batch + (beyond[0] if len(beyond) else min(_FEW_BATCHES, len(ahead_s) - 1))
            rises.append((batch - 1, after))
            level_s, batch = floor_s[after], after
        else:
            level_s = min(level_s + _MOST_CREEP_S * counts[batch], floor_s[batch])
        batch += 1
    return rises


def _lags(intervals_s: Array, stamps_s: Array) -> tuple[Array, Array]:
    """The row that each batch's stamp belongs to, and its lag. That is the last row, unless another fits far better."""
    ends_s, stamped = np.cumsum(intervals_s), np.flatnonzero(np.isfinite(stamps_s))
    if not len(stamped):
        return stamped, np.zeros(0)
    apart = np.diff(stamps_s[stamped]) > _ONE_BATCH_S
    last, first = stamped[np.append(apart, True)], stamped[np.append(True, apart)]
    tries = [(last, ends_s[last], 1), (first, ends_s[first], 3), (first, (ends_s - intervals_s)[first], 3)]
    if len(last) > _FEW_BATCHES:
        tries.sort(key=lambda one: one[2] * np.median(np.abs(np.diff(stamps_s[one[0]] - one[1]))))
    rows, moments_s, _ = tries[0]
    return rows, stamps_s[rows] - moments_s


def _stamped_parts(intervals_s: Array, stamps_s: Array) -> list[Array]:
    """On the stamps' clock. What lies between the two sides of a step is a part of its own."""
    rows, lags_s = _lags(intervals_s, stamps_s)
    if not len(rows):
        return []
    usual_s = ndimage.median_filter(intervals_s, 9, mode="mirror")[rows]
    counts, last = np.diff(rows, prepend=-1), len(rows) - 1
    regular = last > 2 and bool(np.median(np.abs(np.diff(stamps_s[rows], 2))) < np.median(np.abs(np.diff(lags_s))))
    falls = [(last - b, last - a) for a, b in _rises(lags_s[::-1], usual_s[::-1], counts[::-1], regular)]
    cuts, doubtful = {0, len(intervals_s)}, np.zeros(len(intervals_s), bool)
    for before, after in _rises(lags_s, usual_s, counts, regular) + falls:
        first, end = rows[before] + 1, min(rows[after] + _MARGIN, len(intervals_s))
        cuts |= {first, end}
        doubtful[first:end] = counts[before + 1 : after + 1].max() < _FLOOR_BATCHES  # else a watch was paused
    times_s, lag_s = np.append(0, np.cumsum(intervals_s)), lags_s[0]
    parts: list[Array] = []
    for first, end in pairwise(sorted(cuts)):
        if not doubtful[first]:
            own_s = lags_s[slice(*np.searchsorted(rows, [first, end]))]
            # The intervals of a pause share the stamp of its end, but follow on from its start.
            lag_s = own_s[:_FLOOR_BATCHES].min() if len(own_s) > _MARGIN or (len(own_s) and not parts) else lag_s
            parts.append(times_s[first : end + 1] + lag_s)
    return parts


def _in_ticks(intervals_s: Array, stamps_s: Array) -> bool:
    """Whether the stamps show that what was read as ms is 1/1024 s."""
    span = min(2 * _FLOOR_BATCHES, max(_FEW_BATCHES, len(stamps_s) // 2))
    ends_s = np.cumsum(intervals_s)
    ratios = (ends_s[span:] - ends_s[:-span]) / (stamps_s[span:] - stamps_s[:-span]).clip(1)
    return bool(np.isfinite(ratios).any() and abs(np.nanmedian(ratios) - _TICKS_PER_MS) < 0.004)


def parts_of_intervals(
    intervals_s: Array,
    stamps_s: Array | None = None,
    jumps_s: Array | None = None,
    flagged: Array | None = None,
    plausible_s: tuple[float, float] = BEAT_INTERVALS_S,
) -> Parts:
    """On the clock of `stamps_s`, or else from 0.

    `stamps_s` say by when each interval had arrived, and are NaN where that is not known. `jumps_s` are the times at
    which their clock jumped, and `flagged` marks the intervals that the device itself doubts.
    """
    jumps_s = np.zeros(0) if jumps_s is None else jumps_s
    if stamps_s is not None and len(np.unique(stamps_s[np.isfinite(stamps_s)])) <= _MARGIN:
        stamps_s = None
    longest_s = plausible_s[1] if stamps_s is None else _LONGEST_DROPOUT_S
    garbage = ~((intervals_s >= plausible_s[0]) & (intervals_s <= longest_s))
    bad = garbage if flagged is None else garbage | flagged
    intervals_s = np.where((intervals_s > 0) & (intervals_s <= _LONGEST_DROPOUT_S), intervals_s, 0)
    cuts = {0, len(bad), *np.flatnonzero(np.diff(bad)) + 1}
    if stamps_s is not None:
        intervals_s = intervals_s / (_TICKS_PER_MS if _in_ticks(intervals_s, stamps_s) else 1)
        at_jumps = np.searchsorted(np.nan_to_num(stamps_s, nan=np.inf), jumps_s)
        cuts |= {*at_jumps}
    times_s = np.append(0, np.cumsum(intervals_s))
    pieces = [(first, end) for first, end in pairwise(sorted(cuts)) if not bad[first]]
    if stamps_s is None:
        parts, start_s = [times_s[first : end + 1] for first, end in pieces], 0.0
        jumps_s = np.array([times_s[first] - 1e-3 for first, _ in pieces if first])
    else:
        parts = [part for a, b in pieces for part in _stamped_parts(intervals_s[a:b], stamps_s[a:b])]
        start_s = parts[0][0] - times_s[pieces[0][0]] if parts else 0.0
    kept = [part for part in parts if len(part) >= LEAST_EVENTS]
    return Parts(kept, jumps_s, np.zeros(0), np.flatnonzero(garbage), start_s, stamps_s is not None)


def are_beat_times(intervals_s: Array, stamps_s: Array) -> bool:
    """Whether the stamps are the beats' own times, as a wristband gives them for the beats that it is sure of."""
    excess_s = np.diff(stamps_s) - intervals_s[1:]
    exact = np.abs(excess_s) < 0.02
    return bool(len(exact) and exact.mean() > 0.3 and np.mean(exact | (excess_s > BEAT_INTERVALS_S[0])) > 0.98)


def parts_of_beat_times(intervals_s: Array, ends_s: Array, jumps_s: Array, flagged: Array) -> Parts:
    """From intervals that each come with the time of their end. A missing one leaves a hole, but breaks nothing."""
    garbage = ~((intervals_s >= BEAT_INTERVALS_S[0]) & (intervals_s <= BEAT_INTERVALS_S[1]))
    start_s = float(ends_s[0] - intervals_s[0] * (not garbage[0]))
    starts_s, ends_s = (ends_s - intervals_s)[~garbage & ~flagged], ends_s[~garbage & ~flagged]
    after_hole = starts_s - np.append(-np.inf, ends_s[:-1]) > BEAT_INTERVALS_S[0] / 2
    times_s = np.sort(np.append(starts_s[after_hole], ends_s))
    parts = [part for part in np.split(times_s, np.searchsorted(times_s, jumps_s)) if len(part) >= LEAST_EVENTS]
    # Times that show no hole at all may be no more than the intervals' running sum.
    stamped = bool(after_hole[1:].any())
    return Parts(parts, jumps_s, starts_s[after_hole] - 1e-3, np.flatnonzero(garbage), start_s, stamped)
