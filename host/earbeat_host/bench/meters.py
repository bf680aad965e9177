"""The log of a USB meter or of a Power Profiler Kit, and where a benchmark lies in it."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from earbeat.engine.dsp.arrays import Array
from earbeat.errors import EarbeatError
from earbeat.text import read_text
from earbeat_host.references.columns import TIME, Log, open_log

ROLES = {
    "time": TIME,
    "power": r"power|watts?|pwr|pbus|[mu]?w",
    "voltage": r"(?:bus_?)?voltage|volts?|vbus|[mu]?v",
    "current": r"current|amps?|amperes?|ibus|[mu]?a",
}
"""The names of each column's role, for `Columns`."""
_SYMBOLS = {"power": "W", "voltage": "V", "current": "A"}
_PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_USUAL_STEP_S = 0.2  # so that steps of 10 with no unit are ms, and steps of 5 are s
_PLAUSIBLE_W = (0.05, 250)
_LEAST_CORRELATION = 0.7  # of the log with the bursts; a log without them reaches 0.3


def _quantity(log: Log, role: str) -> tuple[Array, str] | None:
    """In W, V or A, whichever way the current flows; and for the user, where it stood."""
    if (place := log.find(role)) is None or not np.isfinite(values := np.abs(log.numbers(place))).any():
        return None
    symbol, unit = _SYMBOLS[role], log.unit(place)
    prefix = unit[:-1] if unit.endswith(symbol.lower()) else ""
    values *= _PREFIXES[prefix]
    return values, f"{role} from {log.title(place)} in {prefix}{symbol}, mean {np.nanmean(values):.3f} {symbol}"


def _watts(log: Log, volts: float | None) -> tuple[Array, str]:
    if not {"voltage", "current"} & set(log.chosen) and (power := _quantity(log, "power")):
        return power
    if not (current := _quantity(log, "current")):
        raise EarbeatError(
            f"{log.path}: it has no readings of power or current. Its columns are {log.listing()}. "
            "Choose one as with --column current=2"
        )
    if voltage := _quantity(log, "voltage"):
        return voltage[0] * current[0], f"{voltage[1]}; {current[1]}"
    if volts is None:
        raise EarbeatError(
            f"{log.path}: it gives only the {current[1]}. Give the supply's voltage, as with --volts 5.1"
        )
    return volts * current[0], f"{current[1]}; {volts:g} V as given"


def read_meter_log(
    path: Path,
    volts: float | None = None,
    columns: Mapping[str, str] | None = None,
    tell: Callable[[str], None] = lambda _: None,
) -> tuple[Array, Array]:
    """Seconds from its first row, and watts. `tell` is given what was read.

    `volts` is for a log that has current only. `columns` says which column has a role: `{"current": "3"}`.
    """
    if not (log := open_log(path, read_text(path, any_code_page=True), ROLES, columns or {})):
        raise EarbeatError(f"{path}: found no header with a time, and with power or current. Export the log as CSV")
    watts, origin = _watts(log, volts)
    # The finest clock: some meters give the time of day in whole seconds beside their own.
    clocks = [clock for _, clock in log.clocks(_USUAL_STEP_S)]
    if not (clock := max(clocks, key=lambda clock: np.count_nonzero(np.diff(clock.times_s)), default=None)):
        raise EarbeatError(
            f"{path}: it has no column of times that go forward. Its columns are {log.listing()}. "
            "Choose one as with --column time=1"
        )
    if len(clock.jumps):
        raise EarbeatError(f"{log.where(clock.jumps[0])}: the clock jumps. Keep only the rows of the benchmark's run")
    if (given := np.isfinite(watts)).sum() < 2:
        raise EarbeatError(f"{path}: it holds no readings")
    if not _PLAUSIBLE_W[0] < (usual := np.median(watts[given])) < _PLAUSIBLE_W[1]:
        raise EarbeatError(
            f"{path}: {usual:g} W is no computer's draw. Put the unit in the header, as in `Current (mA)`"
        )
    tell(f"{path}: {given.sum()} readings over {clock.times_s[-1]:.1f} s, mean {watts[given].mean():.3f} W ({origin}).")
    return clock.times_s[given], watts[given]


def find_marks(times_s: Array, watts: Array, marks: list[dict[str, float]]) -> float:
    """The log's time at which the benchmark began, from the bursts of load with which it began and ended."""
    step_s = min(mark["end_s"] - mark["start_s"] for mark in marks) / 6
    moments = [
        (t, mark["busy"]) for mark in marks for t in np.arange(mark["start_s"] + step_s / 2, mark["end_s"], step_s)
    ]
    at_s, busy = np.array(moments, float).T
    # A fast meter shows each switch of the supply, so its readings are averaged over a step.
    _, firsts, counts = np.unique(times_s // step_s, return_index=True, return_counts=True)
    times_s, watts = (np.add.reduceat(values, firsts) / counts for values in (times_s, watts))
    best, found = 0.0, 0.0
    for offset_s in np.arange(-at_s[0] - step_s, times_s[-1] - at_s[-1] + step_s, step_s / 2):
        drawn = np.interp(at_s + offset_s, times_s, watts)
        if drawn.std() > 1e-6 and (fit := np.corrcoef(drawn, busy)[0, 1]) > best:
            best, found = fit, offset_s
    if best < _LEAST_CORRELATION:
        raise EarbeatError(
            "the log does not show the bursts of load at the benchmark's start and end. "
            "Does it cover the whole run? --offset gives the second of the log at which the run began"
        )
    return float(found)
