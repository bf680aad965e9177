"""Numbers with no time column: a plain list, and Polar's `.hrm`."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat.text import MOST_ABOVE_HEADER, parse_number, split_lines, to_number
from earbeat_host.references.columns import is_blank, role_of
from earbeat_host.references.formats import building
from earbeat_host.references.formats.meaning import (
    ROLES,
    interval_unit,
    role_by_size,
    stated_rate_hz,
    without_thousands_marks,
)
from earbeat_host.references.intervals import BEAT_INTERVALS_S, BREATH_INTERVALS_S, parts_of_intervals
from earbeat_host.references.reference import BREATH, HEART, LEAST_EVENTS, Reference
from earbeat_host.references.waveforms import LEAST_ECG_HZ, even_segments
from earbeat_host.stamps import UNIX_TIMES_S, mend_clock

_TITLE_CHARACTERS = 2000
_HRM_RR = 238  # the `Interval` that means intervals in ms
_HRM_LONGEST_S = 200  # those above it are codes too


def _cells(line: str) -> list[str]:
    """A comma parts numbers where it can't be a decimal comma or a mark of thousands."""
    words = re.split(r"[\s;|]+", line.strip().strip("[]").replace('"', " "))
    words = [word.strip(",") for word in words]
    several = re.compile(r"\d{3,4},\d{3,4}|.*,.*,.*|.*\..*,.*")
    return [cell for word in words for cell in (word.split(",") if several.fullmatch(word) else [word]) if cell]


def _of_intervals(role: str, values: Array, lines: Array, origin: str, heading: str = "") -> Reference:
    unit_s, unit = interval_unit(values, heading)
    kind, what, plausible_s = (
        ("RR intervals", "beats", BEAT_INTERVALS_S)
        if role == "rr"
        else ("breath intervals", "breaths", BREATH_INTERVALS_S)
    )
    parts = parts_of_intervals(values * unit_s, plausible_s=plausible_s)
    return building.of_parts(kind, what, parts, f"{origin} in {unit}", 0, lambda n: int(lines[n]))


def _numbers(path: Path, text: str) -> tuple[str, Array, Array]:
    """The line above the numbers; the numbers, with NaN for "no reading"; and the line of each."""
    heading, cells = "", []
    lines: list[int] = []
    odd_rows: list[tuple[int, str]] = []
    for line, content in enumerate(split_lines(text), 1):
        if not (own := _cells(content)):
            continue
        if not lines and line <= MOST_ABOVE_HEADER and any(to_number(cell) is None for cell in own[:2]):
            heading = content.strip()
            odd_rows = [*odd_rows, (line, heading)] if heading[0].isdigit() else []
            if len(odd_rows) == LEAST_EVENTS:  # too many for a title
                raise EarbeatError(
                    f"{path}, line {odd_rows[0][0]}: {odd_rows[0][1][:40]!r} is not a number. "
                    "Keep one number on each line, or add a header that names the columns"
                )
        elif not content.startswith("#"):
            cells += own
            lines += [line] * len(own)
    values = [
        np.nan if is_blank(cell) else parse_number(cell, f"{path}, line {line}")
        for cell, line in zip(without_thousands_marks(cells), lines, strict=True)
    ]
    return heading, np.array(values, float), np.array(lines, int)


def read_list(path: Path, text: str, chosen: Mapping[str, str]) -> Reference:
    """Intervals, rates or beat times, one a line or many. A heading says which, or else their size does."""
    heading, values, lines = _numbers(path, text)
    if not len(values):
        raise ValueError("not a strap's file: it has no numbers. docs/references.md lists the formats")
    step_s, role = 1.0, next((role for role in chosen if role != "time"), None)
    if len(values) > 2 and UNIX_TIMES_S[0] < values[0] < UNIX_TIMES_S[1] and 0.01 < values[1] < 1000:
        if values[1] != 1 and not role:  # Empatica gives the start and the sample rate, and only its HR has 1 Hz
            raise ValueError(f"this is a wristband's signal at {values[1]:g} Hz; use its IBI.csv or HR.csv")
        step_s, values, lines = 1 / values[1], values[2:], lines[2:]
    origin = "the list"
    if len(values) >= LEAST_EVENTS and (np.diff(values) > 0).all() and role in (None, "rr", "bb"):
        steps = np.diff(values)
        if role_by_size(steps) in ("rr", "bb") and len(set(steps)) > 3 and values[-1] > 4 * np.median(steps):
            values, lines, origin = steps, lines[1:], "the list of times"
    by_size = role_by_size(values)
    if not role and (named := role_of(ROLES, heading)) not in ("time", "rr", "hr"):
        role = named
    role = role or by_size
    if role in ("ecg", "belt") or np.mean(values < 0) > 0.1:
        rate_hz = stated_rate_hz(text[:_TITLE_CHARACTERS]) or 0
        if role == "belt" or rate_hz < LEAST_ECG_HZ:
            raise ValueError(
                "this is a waveform with no times. Add a column of them or, for an ECG, `Sample rate: 130`"
            )
        segments = even_segments(mend_clock(np.arange(len(values)) / rate_hz), values)
        return building.of_ecg(segments, np.zeros(0), origin)
    if role in ("hr", "br"):
        name, kind = (HEART, "heart rate") if role == "hr" else (BREATH, "breathing rate")
        origin = f"the list, read as one value in {step_s:g} s"
        return building.of_rates(kind, name, step_s * np.arange(len(values)), values, origin)
    if role not in ("rr", "bb"):
        raise ValueError(
            f"its numbers are about {np.median(np.nan_to_num(values)):g}, which is neither an interval in s or ms nor "
            "a heart rate. For breathing rates, give --column br=1"
        )
    return _of_intervals(role, values, lines, origin, heading)


def read_hrm(path: Path, text: str) -> Reference:
    """The first column under `[HRData]`: intervals, or a heart rate every `Interval` seconds."""
    section, step, cells, lines = "", None, [], []
    for line, content in enumerate(split_lines(text), 1):
        if not (words := re.split(r"[\s;,]+", content.strip().strip(';,"').lower()))[0]:
            continue
        if words[0].startswith("["):
            section = words[0]
        elif section == "[params]" and (given := re.fullmatch(r"interval=(\d+)", "".join(words))):
            step = int(given[1])
        elif section == "[hrdata]":
            cells.append(first if re.fullmatch(r"\d,\d{3}", first := content.strip().strip('"')) else words[0])
            lines.append(line)
    values = [parse_number(x, f"{path}, line {n}") for x, n in zip(without_thousands_marks(cells), lines, strict=True)]
    if not values or not step or (step > _HRM_LONGEST_S and step != _HRM_RR):
        raise ValueError("this Polar HRM file has no series of heart rates or intervals, or no `Interval` for it")
    if step == _HRM_RR:
        return _of_intervals("rr", np.array(values), np.array(lines), "[HRData]")
    return building.of_rates("heart rate", HEART, step * np.arange(len(values)), np.array(values), "[HRData]")
