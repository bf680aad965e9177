"""Time stamps as devices write them, and clocks that jump. Dates are passed over, so their order does not matter."""

import re
from dataclasses import dataclass

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.text import to_number

_CLOCK = re.compile(
    r"(?:(?P<date>.*\S)[T\s_]\s*)??(?:(?:\d{1,2}\.)?(?P<h>\d{1,3}):)?(?P<m>\d\d?):(?P<s>\d\d?(?:[.,]\d{1,12}|:\d{3})?)"
    r"\s*(?P<half>[AP]\.?M\.?)?\s*(?:Z|UTC|GMT)?(?:(?P<zone_h>[+-]\d\d):?(?P<zone_m>\d\d)?)?"
    r"(?:\s(?:[A-Z]{3} \d\d? |\d\d[./]\d\d[./])?\d{4})?",
    re.IGNORECASE | re.ASCII,
)
HOUR_S, DAY_S = 3600, 86400
MAX_LENGTH_S = 2 * DAY_S
_LONGEST_STAMP = 60
_SERIAL_DAYS = (40_000, 73_000)  # how spreadsheets number the days of this century
UNIX_TIMES_S = (1e9, 4e9)
_UNITS_S = np.array([1, 1e-3, 1e-6, 1e-9])
_MOST_BACKWARDS_S = 2  # a phone's clock is nudged now and then
_LONGEST_PAUSE_S = 0.9 * HOUR_S  # a longer step is taken for a clock that was set
_LONGEST_CORRECTION_S = 60  # a longer step back may as well be the start of another file


def parse_stamp(cell: str) -> tuple[float, float]:
    """A stamp's value, and after how many seconds its kind starts again: 0 for a plain number, whose unit is open.

    Raises ValueError with a message for the user.
    """
    if ":" not in cell and (number := to_number(cell)) is not None:
        return number, 0
    if len(cell) > _LONGEST_STAMP or not (clock := _CLOCK.fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is not a time")
    seconds = 60 * int(clock["m"]) + float(clock["s"].replace(",", ".").replace(":", "."))
    if clock["h"] is None:
        if clock["date"] or clock["half"]:
            raise ValueError(f"{cell!r} has no seconds. A spreadsheet drops them; use the original file.")
        return seconds, HOUR_S
    hours = int(clock["h"]) % 12 + 12 * (clock["half"][0] in "Pp") if clock["half"] else int(clock["h"])
    if clock["zone_h"]:
        seconds -= int(clock["zone_h"]) * HOUR_S + 60 * int(clock["zone_h"][0] + (clock["zone_m"] or "0"))
    return hours * HOUR_S + seconds, DAY_S


def packed_times_s(stamps: Array) -> Array | None:
    """The times of day, if all of these numbers are a date and a time with no separators, such as 20260304235940."""
    for scale in (1, 1000):  # milliseconds may follow
        rest, seconds = np.divmod(stamps / scale, 100)
        year, month, day, hours, minutes = (rest // 1e8, *(rest // 100**place % 100 for place in (3, 2, 1, 0)))
        is_date = (year >= 1970) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        if (is_date & (hours < 24) & (minutes < 60) & (seconds < 60)).all():
            return np.unwrap(hours * HOUR_S + 60 * minutes + seconds, period=DAY_S)
    return None


def likely_unit_s(stamps: Array, usual_step_s: float) -> float:
    """The unit of plain numbers: Unix time, a spreadsheet's days, or what of s, ms, µs and ns gives the usual step."""
    for unit_s in _UNITS_S:
        if ((stamps * unit_s > UNIX_TIMES_S[0]) & (stamps * unit_s < UNIX_TIMES_S[1])).all():
            return float(unit_s)
    steps = np.abs(np.diff(stamps))
    if not steps.any():
        return 1
    step = np.median(steps[steps > 0]) * np.mean(steps > 0)  # a batch of rows may share a stamp
    if _SERIAL_DAYS[0] < np.median(stamps) < _SERIAL_DAYS[1] and step * DAY_S < 30 * usual_step_s:
        return DAY_S
    return float(_UNITS_S[np.abs(np.log(_UNITS_S / usual_step_s) + np.log(step)).argmin()])


@dataclass(frozen=True)
class Clock:
    """When each row of a file was written."""

    times_s: Array
    """From 0 at the first row, and never falling. Across a jump they go on by one usual step."""
    jumps: Array
    """The rows before which the clock jumped, so that the time between them and the row above is not known."""
    first_s: float
    """The first row's own stamp."""

    @property
    def jumps_s(self) -> Array:
        """The times of the rows that follow a jump."""
        return self.times_s[self.jumps]


def mend_clock(stamps_s: Array) -> Clock:
    """Takes the jumps out of stamps in the file's order. Raises ValueError if they span too long.

    Some steps lose no time, and so don't count as jumps: a lone stray stamp, whole hours, and a small step back.
    """

    def is_jump(steps_s: Array) -> Array:
        return ~((steps_s >= -_MOST_BACKWARDS_S) & (steps_s <= _LONGEST_PAUSE_S))

    stamps_s = stamps_s.astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        jumped = is_jump(np.diff(stamps_s))
        stray = np.flatnonzero((jumped[:-1] | jumped[1:]) & ~is_jump(stamps_s[2:] - stamps_s[:-2])) + 1
        stamps_s[stray] = stamps_s[stray - 1]
        steps_s = np.diff(stamps_s)
        hours_s = HOUR_S * np.rint(steps_s / HOUR_S)
        steps_s -= np.where((np.abs(steps_s - hours_s) <= _MOST_BACKWARDS_S) & (np.abs(hours_s) < DAY_S), hours_s, 0)
    jumped = is_jump(steps_s)
    corrected = (steps_s < 0) & (steps_s > -_LONGEST_CORRECTION_S)
    for row in np.flatnonzero(jumped):
        steps_s[row] = np.mean(steps_s[max(0, row - 5) : row]) if row else 1
    jumped &= ~corrected
    times_s = np.maximum.accumulate(np.append(0, np.cumsum(steps_s)))
    if times_s[-1] > MAX_LENGTH_S:
        raise ValueError(f"it spans more than the limit of {MAX_LENGTH_S // HOUR_S} hours; export one activity")
    return Clock(times_s, np.flatnonzero(jumped) + 1, float(stamps_s[0]))
