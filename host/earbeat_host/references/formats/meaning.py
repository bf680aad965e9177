"""What a strap's columns are called, and what a series of numbers can be, going by its size."""

import re

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat_host.references.columns import TIME

ROLES = {
    "time": TIME,
    "br": r"br|(?:breath(?:ing)?|resp(?:iration|iratory)?)_?rate|rr_(?:b?rpm|breaths\w*)",
    "bb": r"b_?to_?b|bbi?|(?:inter_?)?(?:breath(?:ing)?|resp\w*)_?intervals?(?!s?_rpm)|breath_?to_?breath",
    "rr": r"(?:r_?r[is]?|r_?to_?r|r2r|ibi|nni?|ppi?|(?:inter_?)beat|beat_?to_?beat)(?:_?(?:intervals?|values?))?"
    r"|^(?:beat_?)?intervals?",
    "hr": r"hr|hrate|heart_?rate(?:_?value)?|^bpm|pulse(?:_?rate)?|herzfrequenz|puls|hf_bpm",
    "ecg": r"(?:ecg|ekg)(?:_?(?:waveform|data|signal|raw|samples?|values?))?|lead_?i{1,3}|mlii",
    "belt": r"breathing_?waveform|^(?:resp|rsp|respiration|breathing|thorax)$",
}
"""The names of each role, for `Columns`. `rr` is beat intervals, `br` breathing rate and `bb` breath intervals.

A name that fits several goes to the first.
"""
NEUTRAL = r"(?:samples?|values?|data|signal|raw|amplitude|voltage|y|[mu]?[vs]|\d+)(?:_[mu]?[vs])?"
"""Names that do not say what a column holds."""
_LONGEST_BREATH_S = 15
_SIZES = (
    (0.2, 2.2, "rr"),
    (2.2, _LONGEST_BREATH_S, "bb"),
    (25, 240, "hr"),
    (240, 2200, "rr"),
    (2200, 15_000, "bb"),
)


def role_by_size(values: Array) -> str | None:
    """Which role most of the values fit: intervals in s or ms, or heart rates. None if they fit none."""
    if not len(values := values[values > 0]):
        return None
    if (usual := np.median(values)) < _LONGEST_BREATH_S and (values % 1 == 0).all():
        return None  # no device rounds its intervals to whole seconds
    return next((role for low, high, role in _SIZES if low <= usual < high), None)


def stated_rate_hz(title: str) -> float | None:
    """The sample rate, if the lines above the numbers give one."""
    stated = re.search(r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs)\D{1,12}(\d{1,4}(?:\.\d+)?)", title, re.IGNORECASE)
    return float(stated[1]) or None if stated else None


def interval_unit(values: Array, heading: str = "") -> tuple[float, str]:
    """Seconds for each unit of a series of intervals, and the unit's name. `heading` may state a clock's ticks."""
    if ticks := re.search(r"(?:\b[1s] ?/ ?|_)(1024|256)(?!\d)", heading):
        return 1 / int(ticks[1]), f"1/{ticks[1]} s"
    usual = np.median(values[values > 0]) if (values > 0).any() else 1000
    return (1, "s") if usual < 100 else (1e-3, "ms") if usual < 100_000 else (1e-6, "µs")


def without_thousands_marks(cells: list[str]) -> list[str]:
    """Among whole numbers of ms, `1,012` and `1.012` can only be 1012."""
    marked = [bool(re.fullmatch(r"\d[.,]\d{3}", cell)) for cell in cells]
    others = [cell for cell, mark in zip(cells, marked, strict=True) if not mark]
    if not all(cell.isdecimal() for cell in others) or not any(len(cell) == 3 for cell in others):
        return cells
    return [cell[0] + cell[2:] if mark else cell for cell, mark in zip(cells, marked, strict=True)]
