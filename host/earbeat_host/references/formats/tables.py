"""Any table of text with a time column and intervals, rates or a waveform, whatever app wrote it."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat.text import DELIMITERS, MOST_ABOVE_HEADER, parse_number, split_rows, to_number
from earbeat_host.references import intervals, waveforms
from earbeat_host.references.columns import Log, is_blank, open_log
from earbeat_host.references.formats import building
from earbeat_host.references.formats.flags import doubted_rows
from earbeat_host.references.formats.meaning import (
    NEUTRAL,
    ROLES,
    interval_unit,
    role_by_size,
    stated_rate_hz,
    without_thousands_marks,
)
from earbeat_host.references.reference import BREATH, HEART, LEAST_EVENTS, Reference
from earbeat_host.stamps import MAX_LENGTH_S, Clock, mend_clock, parse_stamp

_LIVE_HEADER = ["time_s", "heart_rate_bpm", "rr_ms"]
_USUAL_STEP_S = {"ecg": 0.004, "belt": 0.03, "rr": 0.8, "hr": 2, "br": 2, "bb": 4}
_LATEST_START_S = 600  # a clock that starts later than this tells the time of day, and not the time since the start
_LONGEST_BATCH_S = 3  # of a waveform; a clock that stands for longer has been rounded
_BREATHS_BPM = (4, 60)  # in a column named RR, these are a respiratory rate
_FASTEST_ROWS_HZ = 5  # of intervals or rates
_LEAST_USABLE = 0.5  # of the intervals; with fewer the column holds something else, such as the latest interval


def _is_one_number(cell: str) -> bool:
    """`1 012` is one interval, and `812 790` are two."""
    return to_number(cell) is not None and not re.match(r"\d{3,}[ ,]\d{3}", cell)


def _intervals_in(cell: str) -> list[str]:
    if is_blank(cell):
        return []
    is_list = not _is_one_number(cell) and not re.search("[a-z]", cell, re.IGNORECASE)
    return list(filter(None, re.split(r"[\s|;,()\[\]]+", cell))) if is_list else [cell]


def _differ_in_kind(rows: list[list[str]], delimiter: str) -> bool:
    """Whether one column holds beat intervals, and another does not. `0,935` and `935,5` are single numbers."""
    if len(rows) < LEAST_EVENTS or len({len(cells) for cells in rows}) > 1:
        return False
    columns = np.array([[to_number(cell) for cell in cells] for cells in rows], float).T
    shares = [np.mean([role_by_size(value[None]) == "rr" for value in column]) for column in columns]
    if delimiter == "," and len(columns) == 2 and not (columns % 1).any() and role_by_size(columns[0]) != "hr":
        return False
    others = [share for share, column in zip(shares, columns, strict=True) if np.isfinite(column).any()]
    return bool(max(shares) > 0.9 and min(others) < 0.1)


def _headerless(path: Path, text: str, chosen: Mapping[str, str]) -> Log | None:
    """Columns of numbers, of which the first rises as time does, or one alone holds intervals."""
    for delimiter in (DELIMITERS + " ")[::-1]:
        rows = [cells for _, cells in itertools.islice(split_rows(path, text, delimiter), MOST_ABOVE_HEADER)]
        width = len([cell for cell in rows[-1] if cell]) if rows else 0
        skipped = next(
            (number for number, cells in enumerate(rows) if len(cells) >= width and cells[0][:1].isdigit()), 0
        )
        try:
            times = np.array([parse_stamp(cells[0])[0] for cells in rows[skipped:]])
        except ValueError:
            continue
        rising = np.mean(np.diff(times) >= 0) > 0.95 and len(set(times)) > 4 if len(times) > 1 else False
        has_columns = width > 1 and to_number(rows[-1][1]) is not None
        if has_columns and (rising or "time" in chosen or _differ_in_kind(rows[skipped:], delimiter)):
            header = [str(number + 1) for number in range(max(map(len, rows[skipped:])))]
            return Log(path, header, ROLES, chosen, text, delimiter, skipped, "")
    return None


def open_table(path: Path, text: str, chosen: Mapping[str, str]) -> Log | None:
    """None where the text is a plain list."""
    log = open_log(path, text, ROLES, chosen)
    if log and len([cell for cell in log.header if cell]) > 1:
        return log
    return _headerless(path, text, chosen)


def _logged_twice(values: Array, stamps_s: Array) -> Array:
    """The rows that repeat the one above with its stamp, in a log where different intervals never share one."""
    same_stamp, same_value = np.diff(stamps_s, prepend=np.nan) == 0, np.diff(values, prepend=np.nan) == 0
    return same_stamp & same_value & ~(same_stamp & ~same_value).any()


class _Reader:
    """Reads the columns of one table. Each kind of column goes by the clock that suits it best."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._live = list(log.header) == _LIVE_HEADER
        self._zero_s = 0.0

    @cached_property
    def _row_clock(self) -> Clock | None:
        """For intervals and rates. A phone's clock shows losses, where a running sum of the intervals does not."""
        if self._live:
            times_s = np.maximum.accumulate(np.nan_to_num(self._log.numbers(0)).clip(0, MAX_LENGTH_S))
            return Clock(times_s, np.zeros(0, int), 0)
        fastest = next((role for role in _USUAL_STEP_S if self._log.candidates(role)), "hr")
        clocks = [clock for _, clock in self._log.clocks(_USUAL_STEP_S[fastest])]
        return max(clocks, key=lambda clock: abs(clock.first_s) > _LATEST_START_S, default=None)

    def _require(self, clock: Clock | None, what: str) -> Clock:
        if clock is None:
            raise EarbeatError(
                f"{self._log.path}: {what} needs a column of times that go forward. Name it, as with --column time=1. "
                f"Its columns are {self._log.listing()}"
            )
        return clock

    def _wave_clock(self, role: str) -> Clock | None:
        """The most even one, which is the sensor's own."""

        def unevenness(clock: Clock) -> tuple[bool, float]:
            rows = np.flatnonzero(np.diff(clock.times_s, prepend=-1) > 0)
            periods_s = np.diff(clock.times_s[rows]) / np.diff(rows)
            rounded = len(rows) < 2 or np.median(np.diff(clock.times_s[rows])) > _LONGEST_BATCH_S
            return bool(rounded), 0 if rounded else float(np.mean(np.abs(periods_s / np.median(periods_s) - 1) > 0.3))

        best = None
        for _, clock in self._log.clocks(_USUAL_STEP_S[role]):
            if unevenness(best := min(best or clock, clock, key=unevenness)) < (False, 0.001):
                break
        if not best and (rate_hz := stated_rate_hz(self._log.above)):
            return mend_clock(np.arange(sum(1 for _ in self._log.cells(0))) / rate_hz)
        return best

    def _doubted(self, role: str, count: int) -> tuple[Array, list[str]]:
        doubted, warnings = doubted_rows(self._log, "breath" if role in ("br", "bb", "belt") else "heart")
        return np.any([np.zeros(count, bool), *doubted], axis=0), warnings

    def waveform(self, role: str, place: int) -> Reference:
        what, least_hz = ("an ECG", waveforms.LEAST_ECG_HZ) if role == "ecg" else ("a belt", waveforms.LEAST_BELT_HZ)
        needs = f"{what} with no line such as `Sample rate: 130` above its header"
        clock, title = self._require(self._wave_clock(role), needs), self._log.title(place)
        values = self._log.numbers(place)
        if (rate_hz := waveforms.sample_rate_hz(clock)) < least_hz:
            problem = f"{what} needs {least_hz} samples a second, and {title} has {rate_hz:.2g}"
            return Reference(what, warnings=[f"{problem}. Has a spreadsheet rounded the times?"])
        doubted, warnings = self._doubted(role, len(values))
        values[doubted] = np.nan
        segments = waveforms.even_segments(clock, values)
        found = building.of_ecg(segments, clock.jumps_s, title) if role == "ecg" else building.of_belt(segments, title)
        warnings += building.clock_warnings(clock.jumps_s) + found.warnings
        return replace(found, jumps_s=clock.jumps_s, warnings=warnings)

    def rates(self, role: str, place: int) -> Reference:
        name, kind = (HEART, "heart rate") if role == "hr" else (BREATH, "breathing rate")
        values, title = self._log.numbers(place), self._log.title(place)
        doubted, warnings = self._doubted(role, len(values))
        if not (given := np.isfinite(values)).any():
            return Reference(kind, warnings=[f"{title} is empty"])
        if self._row_clock is None and len(values) > 1 and not self._log.time_columns():
            clock, title = Clock(np.arange(len(values), dtype=float), np.zeros(0, int), 0), f"{title}, a row a second"
        else:
            clock = self._row_clock or Clock(np.zeros(len(values)), np.zeros(0, int), 0)
            self._require(self._row_clock if len(values) > 1 else clock, "a rate")
        # Where rows are faster than the rate is measured, a blank cell is no lost reading.
        rows = given if given.mean() < 0.5 or self._live else np.ones(len(values), bool)
        found = building.of_rates(
            kind, name, clock.times_s[rows] - self._zero_s, np.where(doubted, np.nan, values)[rows], title
        )
        if not found.taken and not warnings:
            warnings.append(f"the values of {title} are about {np.median(values[given]):g}, which is no {kind}")
        warnings += building.clock_warnings(clock.jumps_s)
        return replace(found, jumps_s=clock.jumps_s - self._zero_s, warnings=warnings)

    def _with_further(self, place: int) -> list[int]:
        """The column, and those for a packet's further intervals if it is the first of `RR1`, `RR2` and so on."""
        log = self._log
        numbered = log.named(rf"(?:{ROLES['rr']})_?\d(?:_ms)?")
        filled = [sum(not is_blank(cell) and cell != "0" for _, cell in log.cells(one)) for one in numbered]
        # Two people's straps fill their columns alike.
        return numbered if numbered[:1] == [place] and filled[-1] < 0.9 * filled[0] else [place]

    def place_of(self, role: str, needed: bool) -> int | None:
        """As `Columns.find`, for which a packet's numbered intervals would be rivals."""
        places = [place for _, place in self._log.candidates(role)]
        is_packet = role == "rr" and len(places) > 1 and self._with_further(places[0]) == places
        return places[0] if is_packet else self._log.find(role, needed)

    def _interval_cells(self, place: int) -> tuple[Array, Array, Array, int]:
        """Each interval with its row and its line, and the number of rows. A cell may hold several."""
        cells: list[str] = []
        rows, lines, count = [], [], 0
        for count, row in enumerate(zip(*map(self._log.cells, self._with_further(place)), strict=True), 1):
            for line, cell in row:
                several = _intervals_in(cell)
                cells += several
                rows += [count - 1] * len(several)
                lines += [line] * len(several)
        cells = without_thousands_marks(cells)
        values = [parse_number(cell, f"{self._log.path}, line {line}") for cell, line in zip(cells, lines, strict=True)]
        return np.array(values, float), np.array(rows, int), np.array(lines, int), count

    def intervals(self, role: str, place: int) -> Reference:
        values, rows, lines, count = self._interval_cells(place)
        title, clock = self._log.title(place), self._row_clock
        if not values.any():
            return Reference("intervals", warnings=[f"{title} is empty"])
        usual = np.median(np.abs(values[values != 0]))
        unit_s, unit = interval_unit(np.abs(values), self._log.header[place])
        is_open = role == "rr" and "rr" not in self._log.chosen and self._log.unit(place) not in ("s", "ms")
        if is_open and _BREATHS_BPM[0] <= usual < _BREATHS_BPM[1]:
            return self.rates("br", place)
        keep = values != 0 if clock else np.ones(len(values), bool)  # with stamps, 0 is a row that has no interval
        if clock and np.abs(values).sum() * unit_s > 1.5 * clock.times_s[-1] > 0:
            # The latest interval is repeated until the next comes. Zephyr marks each new one by a change of sign.
            repeated = np.diff(values, prepend=np.nan) == 0
            keep &= ~repeated if repeated.mean() > 0.3 else True
        keep &= ~_logged_twice(values, clock.times_s[rows]) if clock else True
        values = np.abs(values) if np.mean(values < 0) > 0.3 else values
        values, rows, lines = values[keep], rows[keep], lines[keep]
        what = "breaths" if role == "bb" else "beats"
        if role == "rr" and role_by_size(values if unit_s == 1 else 1000 * unit_s * values) != "rr":
            problem = f"the values of {title} are about {usual:g}, which is no heart's interval"
            advice = f"If they are breath intervals or rates, give --column bb={place + 1}, or br or hr"
            return Reference("intervals", warnings=[f"{problem}. {advice}"])
        doubted, warnings = self._doubted(role, count)
        intervals_s, flagged = values * unit_s, doubted[rows]
        stamps_s, jumps_s = (clock.times_s[rows], clock.jumps_s) if clock else (None, np.zeros(0))
        # Only a count of seconds from the start can be trusted across a hole. A time of day may have been set.
        states_start = self._log.header[1:] == ["IBI"] and self._log.header[0][:1].isdigit()  # as Empatica does
        elapsed = clock and (states_start or abs(clock.first_s) < _LATEST_START_S) and role == "rr" and not self._live
        if elapsed and stamps_s is not None and intervals.are_beat_times(intervals_s, stamps_s):
            parts = intervals.parts_of_beat_times(intervals_s, stamps_s, jumps_s, flagged)
        else:
            plausible_s = intervals.BREATH_INTERVALS_S if role == "bb" else intervals.BEAT_INTERVALS_S
            parts = intervals.parts_of_intervals(intervals_s, stamps_s, jumps_s, flagged, plausible_s)
        kind, zero_s = "breath intervals" if role == "bb" else "RR intervals", 0 if self._live else parts.start_s
        found = building.of_parts(kind, what, parts, f"{title} in {unit}", zero_s, lambda n: int(lines[n]))
        self._zero_s = zero_s if parts.times_s else 0
        if sum(map(len, parts.times_s)) < _LEAST_USABLE * np.sum(~flagged):
            warnings.append(f"most intervals of {title} don't follow on from each other, and are left out")
        return replace(found, warnings=warnings + building.clock_warnings(jumps_s) + found.warnings)

    def unnamed_role(self) -> dict[str, int]:
        """Where one column beside the time has a name such as `Sample`, its role goes by its rate and size."""
        log = self._log
        no_data = {*log.time_columns(), *[0] * log.counts_rows()}
        places = [place for place, cell in enumerate(log.header) if cell and place not in no_data]
        titled_ecg, neutral = re.search("e[ck]g", log.above, re.IGNORECASE), set(log.named(NEUTRAL))
        if log.named("duration") and log.named("offline"):  # Polar Flow's intervals
            return {"rr": log.named("duration")[0]}
        if len(places) > 1 and not titled_ecg:
            return {}
        if len(places := [place for place in places if place in neutral]) != 1:
            return {}
        values = log.numbers(places[0])
        role, clock = role_by_size(values), self._wave_clock("ecg")
        # Stamps with no unit can be read as an ECG's, so the values must also be no intervals or rates.
        fast = self._row_clock and waveforms.sample_rate_hz(self._row_clock) >= _FASTEST_ROWS_HZ
        if fast or np.mean(values < 0) > 0.1:
            role = None
        if clock and waveforms.sample_rate_hz(clock) >= waveforms.LEAST_ECG_HZ and (not role or titled_ecg):
            role = "ecg"
        return {role: places[0]} if role else {}


def read_table(log: Log) -> Reference:
    """Beats come from an ECG before intervals, unless the user has chosen. Rates are read beside them."""
    if not any(True for _ in log.cells(0)):
        problem = "the strap sent nothing" if list(log.header) == _LIVE_HEADER else "there are no rows under the header"
        raise EarbeatError(f"{log.path}: {problem}")
    reader = _Reader(log)
    readers = {
        **{"ecg": reader.waveform, "rr": reader.intervals},
        **{"belt": reader.waveform, "bb": reader.intervals},
        **{"hr": reader.rates, "br": reader.rates},
    }
    wanted = [role for role in readers if role in log.chosen] or list(readers)
    found: list[Reference] = []
    unnamed = {} if any(log.candidates(role) for role in wanted) else reader.unnamed_role()
    for role in wanted:
        if any(one.beats_s if role == "rr" else one.exhales_s and role == "bb" for one in found):
            continue
        has_beats = any(one.beats_s for one in found)
        if has_beats and role in ("hr", "br") and not log.time_columns():
            continue  # its rows are then beats, and not seconds
        if (place := unnamed.get(role, reader.place_of(role, needed=not has_beats))) is not None:
            found.append(readers[role](role, place))
    if not found:
        raise EarbeatError(
            f"{log.path}: no column is named as intervals, a heart rate, an ECG or breathing. Its columns are "
            f"{log.listing()}. Choose one as with --column rr=2; the roles are {', '.join(ROLES)}"
        )
    reference = building.combined(found)
    if not reference.taken:
        advice = f"--column chooses among its columns, which are {log.listing()}"
        reference = replace(reference, warnings=[*reference.warnings, advice])
    if list(log.header) == _LIVE_HEADER:
        return replace(reference, kind="live Bluetooth strap", on_audio_clock=True, warnings=[])
    return reference
