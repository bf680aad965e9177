"""Writes beat times in the layouts that straps export. Each file starts at its first beat, just before midnight."""

import struct
from datetime import datetime, timedelta

import numpy as np
from fitdecode.utils import compute_crc

START = datetime(2026, 3, 4, 23, 59, 40)


def iso(time_s):
    return (START + timedelta(seconds=float(time_s))).isoformat(timespec="milliseconds")


def day_first(time_s):
    return (START + timedelta(seconds=float(time_s))).strftime("%d/%m/%Y %H:%M:%S.%f")[:-3]


def intervals_ms(beats_s):
    return np.diff(np.rint(1000 * beats_s)).astype(int)


def rates(beats_s):
    seconds = np.arange(int(beats_s[-1]))
    return zip(seconds, np.rint(np.interp(seconds, beats_s[1:], 60 / np.diff(beats_s))).astype(int), strict=True)


def ecg(beats_s, rate_hz):
    times_s = np.arange(0, beats_s[-1] + 0.5, 1 / rate_hz)
    waves = sum(
        height * np.exp(-(((times_s[:, None] - beats_s - lag_s) / width_s) ** 2)).sum(axis=1)
        for height, lag_s, width_s in ((900, 0, 0.012), (-200, 0.03, 0.012), (150, 0.25, 0.05))
    )
    return zip(times_s, (waves + 60 * np.sin(times_s)).astype(int), strict=True)


def lines(header, rows):
    return "\n".join([*header, *rows, ""]).encode()


def plain(beats_s):
    return lines([], map(str, intervals_ms(beats_s)))


def polar_rr(beats_s, lost=()):
    rows = enumerate(zip(np.ceil(beats_s[1:] + 0.3), intervals_ms(beats_s), strict=True))
    return lines(["Phone timestamp;RR-interval [ms]"], (f"{iso(t)};{ms}" for n, (t, ms) in rows if n not in lost))


def polar_ecg(beats_s):
    rows = (f"{iso(t)};{599616 * 10**12 + int(t * 1e9)};{1000 * t:.3f};{uv}" for t, uv in ecg(beats_s, 130))
    return lines(["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"], rows)


def zephyr_ecg(beats_s):
    return lines(["Time,EcgWaveform"], (f"{day_first(t)},{2048 + uv // 8}" for t, uv in ecg(beats_s, 250)))


def polar_hr(beats_s):
    header = "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];"
    return lines([header], (f"{iso(t)};{rate};12,1" for t, rate in rates(beats_s)))


def polar_flow(beats_s):
    header = ["Name,Sport,Date", "Runner,RUNNING,04-03-2026", "Sample rate,Time,HR (bpm),Speed (km/h),Cadence,"]
    return lines(header, (f",00:{t // 60:02d}:{t % 60:02d},{rate if t else ''},,," for t, rate in rates(beats_s)))


def zephyr_summary(beats_s):
    return lines(["Time,HR,BR,Posture"], (f"{day_first(t)},{rate * (t > 2)},15.0,-4" for t, rate in rates(beats_s)))


def zephyr_belt(exhales_s):
    times_s = np.arange(0, exhales_s[-1], 0.04)
    widths = 8e6 + 3e3 * np.cos(2 * np.pi * np.interp(times_s, exhales_s, np.arange(len(exhales_s)))) + 20 * times_s
    return lines(["Time,BreathingWaveform"], (f"{day_first(t)},{w:.0f}" for t, w in zip(times_s, widths, strict=True)))


def tcx(beats_s):
    points = "".join(
        f"<Trackpoint><Time>{iso(t)}Z</Time><HeartRateBpm><Value>{rate}</Value></HeartRateBpm></Trackpoint>"
        for t, rate in rates(beats_s)
    )
    return (
        '  <?xml version="1.0" encoding="UTF-8"?>'
        '<TrainingCenterDatabase xmlns="http://www.garmin.com/xmlschemas/TrainingCenterDatabase/v2">'
        f"<Activities><Activity><Lap><Track>{points}</Track></Lap></Activity></Activities></TrainingCenterDatabase>"
    ).encode()


def fit(beats_s, hrv=True):
    """A `record` (20) each second, and after it an `hrv` (78) of five intervals, padded with 0xFFFF."""
    body = struct.pack("<BBBHB6B", 0x40, 0, 0, 20, 2, 253, 4, 0x86, 3, 1, 2)
    body += struct.pack("<BBBHB3B", 0x41, 0, 0, 78, 1, 0, 10, 0x84)
    for second, rate in rates(beats_s):
        body += struct.pack("<BIB", 0, 1_140_000_000 + second, rate)
        due = intervals_ms(beats_s)[(beats_s[1:] > second - 1) & (beats_s[1:] <= second)]
        body += struct.pack("<B5H", 1, *[*due, *[0xFFFF] * 5][:5]) * hrv
    whole = struct.pack("<BBHI4s", 12, 0x20, 2100, len(body), b".FIT") + body
    return whole + struct.pack("<H", compute_crc(whole))


def fit_rates(beats_s):
    return fit(beats_s, hrv=False)
