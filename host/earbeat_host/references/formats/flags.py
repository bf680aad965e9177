"""A device's own word on which of its rows can be trusted."""

import re

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.text import column_name, to_number
from earbeat_host.references.columns import Log, is_blank

_PREFIXES = {
    "heart": r"(?:hr|heart_?rate|pulse|rr|ibi|ppi?|ecg|signal|sensor|system)?_?",
    "breath": r"(?:br|breath(?:ing)?|resp)_?(?:rate_?)?",
}
_GRADE = r"(?:conf(?:idence)?|quality|sqi)(?:_?(?:percent|score|level|index))?"
_FAULT = r"(?:is_?)?(?:blocker|art[ie]fact|invalid|unreliable|error|offline|leads?_?off|off_?(?:body|wrist))"
_SOUND = r"(?:is_?)?(?:valid(?:ity)?|reliable)"
_CONTACT = r"(?:is_?)?(?:(?:skin_?|sensor_?)?contact(?:_?(?:status|detected))?|(?:device_?)?worn|on_?(?:body|wrist))"
_MOST_ERROR_MS = 30  # of a pulse interval's own error estimate; a still wrist gives about 10
_SCALES = (1, 3, 5, 100)  # on which devices give a grade. Under half of it is doubt, and above 100 is "not given".
_CONTACT_LOST, _CONTACT_MADE = 2, 3  # the two bits that Bluetooth's heart rate service sends
_BAD_WORDS = re.compile(
    r"(?:very_)?(?:low|poor|bad|weak)|noisy|noise|error|invalid|unreliable|art[ie]fact|acquiring|lost|disconnected|"
    r"(?:no|not)_?(?:detected|contact|signal|worn|valid)|leads?_?off|off_?(?:body|wrist)"
)
_TRUTH = {"true": 1, "yes": 1, "x": 1, "false": 0, "no": 0}


def _read(log: Log, place: int) -> tuple[Array, Array]:
    """A flag's numbers, with NaN for any word but true and false; and the rows whose word tells of a fault."""
    cells = [cell.lower().rstrip(" %") for _, cell in log.cells(place)]
    numbers = {cell: _TRUTH.get(cell, to_number(cell)) for cell in set(cells)}
    bad = {cell for cell in numbers if not is_blank(cell) and _BAD_WORDS.fullmatch(column_name(cell))}
    return np.array([numbers[cell] for cell in cells], float), np.array([cell in bad for cell in cells], bool)


def _low_grades(values: Array) -> Array:
    top = values[values <= _SCALES[-1]].max(initial=0)
    return values < next(scale for scale in _SCALES if top <= scale) / 2


def _out_of_contact(values: Array) -> Array:
    """A sensor that can't sense contact says "none" throughout."""
    if (values == _CONTACT_MADE).any():
        return values == _CONTACT_LOST
    return (values == 0) & (values > 0).any()


def doubted_rows(log: Log, organ: str) -> tuple[list[Array], list[str]]:
    """For each column that casts doubt on the "heart" or the "breath": the rows that it marks, and a warning."""
    prefix = _PREFIXES[organ]
    rules = [
        (log.named(prefix + _GRADE), _low_grades),
        # Android's sensors give -1 to 3. A larger accuracy is a position's, in metres.
        (log.named(prefix + "accuracy"), lambda values: _low_grades(values) & ~(values > _SCALES[1]).any()),
        (log.named(prefix + _FAULT + "(?:_?(?:bit|flag))?"), lambda values: values > 0),
        (log.named(prefix + _SOUND), lambda values: values == 0),
        (log.named(prefix + "status"), lambda values: values < 0),  # other codes differ from maker to maker
        (log.named(r"(?:pp_?)?error_?estimate(?:_ms)?") * (organ == "heart"), lambda values: values > _MOST_ERROR_MS),
        (log.named(_CONTACT)[:1], _out_of_contact),  # Polar's second `contact` says whether it can sense it
    ]
    marked, warnings = [], []
    for places, is_doubted in rules:
        for place in places:
            values, worded = _read(log, place)
            if (rows := is_doubted(values) | worded).any():
                marked.append(rows)
                warnings.append(f"{log.title(place)} casts doubt on {rows.sum()} rows, which are left out")
    return marked, warnings
