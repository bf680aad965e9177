"""Finds the columns of a device's log by their names, whatever app wrote it, and reads them one at a time.

A *role* is what a column means, such as `time` or `rr`. Each has a regular expression for its names, which are
compared as `column_name` gives them. Only the text is held, so a long ECG costs little more than its size.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat.text import DELIMITERS, MOST_ABOVE_HEADER, Row, column_name, rows_under, split_rows, to_number
from earbeat_host.stamps import UNIX_TIMES_S, Clock, likely_unit_s, mend_clock, packed_times_s, parse_stamp

TIME = r"(?:date_?|elapsed_?|unix_?|sensor_?)?time_?(?:stamps?)?|elapsed|since_start|^sec(?:ond)?s?|ts?|unix|epoch|zeit"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **{"us": 1e-6, "ns": 1e-9, "min": 60.0, "minutes": 60.0},
}
_UNIT = "|".join([*_SECONDS, "[mun]?[vaw]", "bpm", "rpm", "brpm"])
_NOT_THE_THING = re.compile(
    r"(?:^|_)(?:avg|average|mean|max|maximum|sd|std|rmssd|variability|resting|zones?|count|total|available|status|"
    r"confidence|quality|error|amplitude|noise|shunt|energy|capacity|v?d[pmn]?|v?cc\d|[mk]?[aw]h|factor|target|ox|"
    r"percent|status\d)(?:_|$)|^min_"
)
"""Words that make a column something else: a summary, a flag, or a USB meter's other lines."""
_VARIABILITY = re.compile("(?:[bhpr]r|pp)v")  # `HRV` is no heart rate in volts
_PREFERRED, _SECOND_BEST = re.compile("chest|strap|e[ck]g|external"), re.compile("wrist|optical|watch|ppg")
_NO_READING = frozenset(("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "[]"))
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_WHOLE_NAME = 2  # the rank of a name that has no other word
_ROWS_TRIED = 10  # under a line, to see whether it is a header
_ROWS_JUDGED = 100  # of a first column, to see whether it holds times


def _plain(cell: str) -> str:
    """Without the formula or the quotes that some loggers put around a cell to keep a spreadsheet from changing it."""
    return cell[2:-1] if cell.startswith('="') else cell.strip("'")


def _name(cell: str) -> str:
    return column_name(cell.replace("%", " percent ")).replace("\N{GREEK SMALL LETTER MU}", "u")


def is_blank(cell: str) -> bool:
    """Whether a cell says that there was no reading."""
    return cell.lower() in _NO_READING


def _is_datum(cell: str) -> bool:
    """A number, several of them, or a time."""
    return bool(re.fullmatch(r"[-+\N{MINUS SIGN}\[]?[.,]?\d[-+\d\s.,|eE\]]*|.{0,40}\d:\d\d.{0,30}", _plain(cell)))


def _is_words(cell: str) -> bool:
    return not is_blank(cell) and not _is_datum(cell)


def _rises(numbers: Array) -> bool:
    return bool(len(numbers) > 1 and numbers[-1] > numbers[0] and np.mean(np.diff(numbers) >= 0) > 0.95)


def _is_row_of_units(cells: list[str]) -> bool:
    return all(re.fullmatch(f"(?:{_UNIT}|no_units|h+_mm_ss\\w*)?", _name(cell)) for cell in cells)


def name_rank(pattern: str, cell: str) -> float:
    """0 where a header's cell is not of this role; more for the name alone than among other words."""
    if re.fullmatch(f"(?:{pattern})(?:_?(?:{_UNIT}))?", name := _name(cell)):
        return 0 if _VARIABILITY.fullmatch(name) and name != pattern else _WHOLE_NAME
    others, count = re.subn(rf"(?:^|_)(?:{pattern})\d?(?:_|$)", "_", name)
    if not count or _NOT_THE_THING.search(name):
        return 0
    return 3 if _PREFERRED.search(others) else 0.5 if _SECOND_BEST.search(others) else 1


def role_of(roles: Mapping[str, str], cell: str) -> str | None:
    """The role whose whole name this is, or else the first that it fits: `ECG HR` is a rate, and no ECG."""
    ranks = {role: rank for role, pattern in roles.items() if (rank := name_rank(pattern, cell))}
    return max(ranks, key=lambda role: ranks[role] == _WHOLE_NAME, default=None)


@dataclass(frozen=True)
class Columns:
    """The names of a file's columns or signals, and what each means. Places count from 0."""

    path: Path
    header: Sequence[str]
    roles: Mapping[str, str]
    chosen: Mapping[str, str]
    """The user's choice for a role: a name, or a number from 1."""

    def __post_init__(self) -> None:
        for role in self.chosen:
            if role not in self.roles:
                raise EarbeatError(f"{self.path}: --column {role} is not one of {', '.join(self.roles)}")
            self.candidates(role)

    def listing(self) -> str:
        """For a message."""
        return ", ".join(f"{place} {cell[:40]!r}" for place, cell in enumerate(self.header[:40], 1) if cell)

    def title(self, place: int) -> str:
        """For a message."""
        return f"column {cell[:40]!r}" if (cell := self.header[place]).strip("0123456789.") else f"column {place + 1}"

    def named(self, pattern: str) -> list[int]:
        """The columns whose whole name fits."""
        return [place for place, cell in enumerate(self.header) if re.fullmatch(pattern, _name(cell))]

    def unit(self, place: int) -> str:
        """As the header gives it, in lower case and with u for µ; empty if it gives none."""
        name = _name(self.header[place])
        stems = "|".join(self.roles.values())
        joined = re.fullmatch(f"(?:{stems})(?P<unit>m[svaw]|[un]s)", name)
        words = [word for word in name.split("_") if re.fullmatch(_UNIT, word)]
        return joined["unit"] if joined else words[-1] if words else ""

    def candidates(self, role: str) -> list[tuple[float, int]]:
        """The rank and place of each column that may have this role, best first."""
        if (wanted := self.chosen.get(role)) is None:
            taken = {self.candidates(other)[0][1] for other in self.chosen}
            own = [place for place, cell in enumerate(self.header) if role_of(self.roles, cell) == role]
            ranks = [(name_rank(self.roles[role], self.header[place]), place) for place in own if place not in taken]
            return sorted(ranks, key=lambda pair: -pair[0])
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.header):
            return [(1, int(wanted) - 1)]
        if not (places := self.named(re.escape(_name(wanted)))):
            raise EarbeatError(f"{self.path}: it has no column {wanted!r}. Its columns are {self.listing()}")
        return [(1, place) for place in places]

    def find(self, role: str, needed: bool = True) -> int | None:
        """The one column of this role. Where several fit alike, the user has to choose, unless it is not `needed`."""
        found = self.candidates(role)
        if len(best := [place for rank, place in found if rank == found[0][0]]) > 1 and needed:
            raise EarbeatError(
                f"{self.path}: columns {' and '.join(str(place + 1) for place in best)} could each be the {role}. "
                f"Choose one, as with --column {role}={best[0] + 1}. Its columns are {self.listing()}"
            )
        return best[0] if len(best) == 1 else None


@dataclass(frozen=True)
class Log(Columns):
    """A table of text. Raises EarbeatError with the line for a cell that can't be read."""

    text: str = field(repr=False)
    delimiter: str
    skipped: int
    """The rows down to the header."""
    above: str
    """The title, if there is one."""

    def _rows(self) -> Iterator[Row]:
        rows: Iterator[Row] = itertools.islice(split_rows(self.path, self.text, self.delimiter), self.skipped, None)
        last = max(place for place, cell in enumerate(self.header) if cell)
        if "rr" in self.roles and name_rank(self.roles["rr"], self.header[last]):
            # A packet may hold several intervals, which some apps write as further cells.
            rows = (
                (line, [*cells[:last], "|".join(filter(None, cells[last:]))])
                if len(cells) > last + 1 and all(re.fullmatch(r"(?:[2-9]\d\d|\d{4})?", c) for c in cells[last:])
                else (line, cells)
                for line, cells in rows
            )
        body = (row for row in rows_under(list(self.header), rows, self.path) if not row[1][0].startswith("#"))
        if not (first := next(body, None)):
            return
        held = first
        for row in body:
            yield held
            held = row
        # The last row may be a footer, or have been cut off with the logger's power.
        is_footer = _is_words(held[1][0]) and not _is_words(first[1][0])
        if not is_footer and (self.text.endswith("\n") or any(held[1][1:]) or not any(first[1][1:])):
            yield held

    def cells(self, place: int) -> Iterator[tuple[int, str]]:
        """Each row's line and cell."""
        return ((line, _plain(cells[place])) for line, cells in self._rows())

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, line {next(itertools.islice(self._rows(), row, None))[0]}"

    def numbers(self, place: int) -> Array:
        """One for each row; NaN where there was no reading. True and false are 1 and 0."""

        def number(line: int, cell: str) -> float:
            if (value := to_number(cell)) is not None:
                return value
            if is_blank(cell) or cell.lower() in _TRUTH:
                return _TRUTH.get(cell.lower(), math.nan)
            raise EarbeatError(f"{self.path}, line {line}: {cell[:40]!r} is not a number")

        return np.fromiter(itertools.starmap(number, self.cells(place)), float)

    def _first_numbers(self) -> Array:
        return np.array([to_number(cell) for _, cell in itertools.islice(self.cells(0), _ROWS_JUDGED)], float)

    def counts_rows(self) -> bool:
        """Whether the first column is 0, 1, 2 and so on, or starts at 1."""
        numbers = self._first_numbers()
        return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())

    def _starts_with_times(self) -> bool:
        """Whether a first column of no known name holds times: it rises, and is even, Unix time, or has their unit."""
        if len(self.header) < 2 or role_of(self.roles, self.header[0]):
            return False
        if (unit := self.unit(0)) not in _SECONDS and self.counts_rows():
            return False
        if to_number(self.header[0]) is not None:  # the table has no names
            return role_of(self.roles, self.header[1]) is not None or _rises(self._first_numbers())
        if not _rises(numbers := self._first_numbers()):
            return False
        steps = np.diff(numbers)
        is_even = np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.8
        return bool(is_even or unit in _SECONDS or numbers[0] > UNIX_TIMES_S[0])

    def time_columns(self) -> list[int]:
        """By name. Failing that, whatever holds times of day, or a first column that rises as time does."""
        if found := self.candidates("time"):
            return [place for _, place in found]
        first = next(self._rows(), (0, []))[1]
        clocks = [place for place, cell in enumerate(first) if ":" in cell and _is_datum(cell)]
        return clocks or [0] * self._starts_with_times()

    def _stamps_s(self, place: int, usual_step_s: float) -> Array | None:
        turns_s: set[float] = set()

        def stamp(line: int, cell: str) -> float:
            try:
                value, turn_s = parse_stamp(cell)
            except ValueError as error:
                if is_blank(cell):
                    return math.nan
                raise EarbeatError(f"{self.path}, line {line}: {error}") from error
            turns_s.add(turn_s)
            if 0 in turns_s and len(turns_s) > 1:
                raise EarbeatError(f"{self.path}, line {line}: the time is written in another way than above")
            return value

        stamps = np.fromiter(itertools.starmap(stamp, self.cells(place)), float)
        if not (given := np.flatnonzero(np.isfinite(stamps))).size:
            return None
        # A row with no stamp belongs to the batch above it.
        stamps = stamps[given[(np.cumsum(np.isfinite(stamps)) - 1).clip(0)]]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if turn_s := max(turns_s):
                return np.unwrap(stamps, period=turn_s)
            if ticks := re.search(r"\bs/([1-9]\d{0,5})\b", self.header[place]):  # Hexoskin's `s/256`
                return stamps / int(ticks[1])
            if not self.unit(place) and (packed_s := packed_times_s(stamps)) is not None:
                return packed_s
            return stamps * (_SECONDS.get(self.unit(place)) or likely_unit_s(stamps, usual_step_s))

    def clocks(self, usual_step_s: float) -> Iterator[tuple[int, Clock]]:
        """Each time column that can be read and is not constant, with its place. If none can be read, says why.

        `usual_step_s` is the likely time from row to row, which gives the unit where the header does not.
        """
        problems, usable = [], False
        for place in self.time_columns():
            try:
                if (stamps_s := self._stamps_s(place, usual_step_s)) is None or (stamps_s == stamps_s[0]).all():
                    continue
                if np.mean(stamps_s[1:] < stamps_s[:-1]) > 0.5:
                    raise EarbeatError(f"{self.path}: the time runs backwards. Sort the rows with the oldest first.")
                clock = mend_clock(stamps_s)
            except ValueError as error:
                problems.append(EarbeatError(f"{self.path}: {error}"))
            except EarbeatError as error:
                problems.append(error)
            else:
                usable = True
                yield place, clock
        if problems and not usable:
            raise problems[0]


def _header_score(cells: list[str], below: list[list[str]], patterns: Sequence[str]) -> float:
    """How many of a row's cells name a role, and stand above data."""
    score = 0.0
    for place, cell in enumerate(cells):
        if rank := max(name_rank(pattern, cell) for pattern in patterns):
            fits = [place >= len(row) or not _is_words(row[place]) for row in below]
            score += min(rank, _WHOLE_NAME) * (all(fits[:1]) and sum(fits) >= len(fits) / 2)
    return score


def open_log(path: Path, text: str, roles: Mapping[str, str], chosen: Mapping[str, str]) -> Log | None:
    """The table under the line that names most roles, or under any header. None for numbers with no header."""
    patterns = [*roles.values(), *(re.escape(_name(name)) for name in chosen.values() if not name.isdecimal())]
    best: tuple[tuple[float, int], list[str], str, int, list[list[str]]] | None = None
    for delimiter in DELIMITERS + " ":
        try:
            head = [row[1] for row in itertools.islice(split_rows(path, text, delimiter), MOST_ABOVE_HEADER + 20)]
        except EarbeatError:
            if delimiter == DELIMITERS[0]:
                raise
            continue
        for number, cells in enumerate(head[:MOST_ABOVE_HEADER]):
            if all(_is_datum(cell) or not cell for cell in cells):
                continue
            skipped = number + 1
            units = [cell for row in head[skipped : skipped + 1] for cell in row]
            if len(units) == len(cells) and _is_row_of_units(units):
                cells, skipped = [f"{a} {b}".strip() for a, b in zip(cells, units, strict=True)], skipped + 1
            below = head[skipped : skipped + _ROWS_TRIED]
            if len(cells) == 2 and not cells[0] and below and below[0][0] == "0":  # the index that pandas writes
                cells = ["index", cells[1]]
            width = len([cell for cell in cells if cell])
            widest = max((len([cell for cell in row if cell]) for row in below[:1]), default=width)
            if (width == 1 and widest > 1) or (delimiter == " " and (width != widest or not below)):
                continue  # a title, or the wrong delimiter
            is_header = width > 1 and below and not any(map(_is_datum, cells)) and any(map(_is_datum, below[0]))
            score = _header_score(cells, below, patterns) or 0.1 * bool(is_header and widest > 1 and delimiter != " ")
            if score and (not best or (score, width) > best[0]):
                best = (score, width), cells, delimiter, skipped, head[:number]
    if not best:
        return None
    _, header, delimiter, skipped, above = best
    return Log(path, header, roles, chosen, text, delimiter, skipped, " ".join(itertools.chain(*above)))
