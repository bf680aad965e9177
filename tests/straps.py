"""Writes beat times in the layouts that straps export. Each file starts at its first beat, just before midnight."""

import struct
from datetime import datetime, timedelta

import edfio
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


def zephyr_full_summary(beats_s):
    header = "Time,HR,BR,BRAmplitude,BRConfidence,ECGAmplitude,ECGNoise,HRConfidence,HRV,SystemConfidence,LinkQuality"
    rows = (f"{day_first(t)},{rate},15.0,900,255,0.002,0.0001,100,65535,100,0" for t, rate in rates(beats_s))
    return lines([header], rows)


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


def gpx(beats_s):
    points = "".join(
        f"<trkpt lat='0' lon='0'><time>{iso(t)}Z</time><extensions><e:hr>{rate}</e:hr></extensions></trkpt>\n"
        for t, rate in rates(beats_s)
    )
    return f"<gpx xmlns='urn:gpx' xmlns:e='urn:maker'><trk><trkseg>{points}</trkseg></trk></gpx>".encode()


def hrm(beats_s):
    return lines(["[Params]", "Version=106", "Interval=238", "", "[HRData]"], map(str, intervals_ms(beats_s)))


def hrm_rates(beats_s):
    return lines(["[Params]", "Interval=1", "[HRData]"], (f"{rate}\t120\t80" for _, rate in rates(beats_s)))


def rate_list(beats_s):
    return lines([], (str(rate) for _, rate in rates(beats_s)))


def one_line(beats_s):
    return ",".join(map(str, intervals_ms(beats_s))).encode()


def polar_ppi(beats_s, blocked=()):
    rows = enumerate(zip(beats_s[1:], intervals_ms(beats_s), strict=True))
    header = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact"
    return lines([header], (f"{iso(5 * np.ceil(t / 5))};{ms};9;{int(n in blocked)};0;0" for n, (t, ms) in rows))


def empatica(beats_s, lost=()):
    rows = enumerate(zip(beats_s[1:] + 7, np.diff(beats_s), strict=True))
    return lines(["1772668780.000000, IBI"], (f"{t:.6f},{s:.6f}" for n, (t, s) in rows if n not in lost))


def phone_app(beats_s):
    rows = zip(1772668780_000 + 1000 * beats_s[1:], intervals_ms(beats_s), strict=True)
    return lines(["date, rr, since_start", ""], (f"{t:.0f},{ms},{t - 1772668780_000:.0f}" for t, ms in rows))


def packets(beats_s):
    """A row a second, with as many further cells as it has intervals."""
    seconds, all_ms = np.ceil(beats_s[1:]), intervals_ms(beats_s)
    rows = (f"{iso(t)},{','.join(map(str, all_ms[seconds == t]))}" for t in np.arange(1, seconds[-1] + 1))
    return lines(["time,rrsMs"], rows)


def numbered_packets(beats_s):
    """A row a second, with a column for each of its intervals."""
    rows = ((row + ",,").split(",")[:4] for row in packets(beats_s).decode().splitlines()[1:])
    return lines(["time,RR1,RR2,RR3"], map(",".join, rows))


def pandas_index(beats_s):
    return lines([",rr"], (f"{number},{ms}" for number, ms in enumerate(intervals_ms(beats_s))))


def two_columns(beats_s):
    return lines([], (f"{t:.3f} {s:.3f}" for t, s in zip(beats_s[1:], np.diff(beats_s), strict=True)))


def movesense(beats_s):
    return lines(
        ["ECG of the morning", "Timestamp,Sample"], (f"{5000 + 1000 * t:.0f},{uv}" for t, uv in ecg(beats_s, 200))
    )


def ecg_logger(beats_s):
    rows = enumerate(ecg(beats_s, 130))
    cells = (f"{1772668780 * 10**9 + int(t * 1e9)},{uv / 1000}{',66,909' * (n % 130 == 0)}" for n, (t, uv) in rows)
    return lines(["time,ecg,hr,rr"], cells)


def watch_ecg(beats_s):
    header = ["Name,Runner", "Sample Rate,512 hertz", "", "Lead,Lead I", "Unit,µV", ""]
    return lines(header, (f"{uv:.3f}" for _, uv in ecg(beats_s, 512)))


def polar_flow_rr(beats_s):
    return lines(["duration,offline"], (f"{ms},false" for ms in intervals_ms(beats_s)))


def edf(beats_s, labels=("ECG",)):
    values = np.array([uv for _, uv in ecg(beats_s, 250)], float)
    values = np.pad(values, (0, -len(values) % 250), mode="edge")
    signals = [edfio.EdfSignal(values, 250, label=label) for label in labels]
    return edfio.Edf([edfio.EdfSignal(values[::10], 25, label="Accelerometer X"), *signals]).to_bytes()


class Fit:
    """Messages in the order of the calls. Seconds count from `start`, on the watch's clock."""

    def __init__(self, start=1_140_000_000):
        self.start, self.body = start, b""
        self._define(0, 20, (253, 4, 0x86), (3, 1, 2))
        self._define(1, 78, (0, 10, 0x84))
        self._define(2, 21, (253, 4, 0x86), (0, 1, 0), (1, 1, 0))
        self._define(3, 132, (253, 4, 0x86), (0, 2, 0x84), (9, 4, 0x86), (6, 1, 2))
        self._define(4, 132, (6, 8, 2), (10, 12, 0x0D))

    def _define(self, local, number, *fields):
        self.body += struct.pack("<BBBHB", 0x40 + local, 0, 0, number, len(fields)) + b"".join(map(bytes, fields))

    def record(self, second, rate):
        self.body += struct.pack("<BIB", 0, self.start + second, rate)

    def hrv(self, due_ms):
        self.body += struct.pack("<B5H", 1, *[*due_ms, *[0xFFFF] * 5][:5])

    def timer(self, second, running):
        self.body += struct.pack("<BIBB", 2, self.start + second, 0, 0 if running else 4)

    def stored(self, beats_s):
        """The first beat with its whole time, then eight at a time in 12 bits each."""
        ticks, bpm = np.rint(1024 * beats_s).astype(int) + 777_777, np.rint(60 / np.diff(beats_s)).astype(int)
        whole, fraction = divmod(beats_s[0], 1)
        self.body += struct.pack("<BIHIB", 3, self.start + int(whole), int(32768 * fraction), ticks[0], bpm[0])
        for first in range(0, len(bpm) - 7, 8):
            packed = sum((int(tick) % 4096) << 12 * place for place, tick in enumerate(ticks[first + 1 : first + 9]))
            self.body += struct.pack("<B8B", 4, *bpm[first : first + 8]) + packed.to_bytes(12, "little")

    def content(self):
        whole = struct.pack("<BBHI4s", 12, 0x20, 2100, len(self.body), b".FIT") + self.body
        return whole + struct.pack("<H", compute_crc(whole))


def fit(beats_s, hrv=True, paused=(), logs_in_pause=True, every=1, start=1_140_000_000):
    """A `record` in `every` seconds while the timer runs, and each second an `hrv` with the intervals that ended."""
    file = Fit(start)
    for second, rate in rates(beats_s):
        if (second in paused) != (second - 1 in paused):
            file.timer(second, second not in paused)
        if second not in paused and second % every == 0:
            file.record(second, rate)
        if hrv and (logs_in_pause or second not in paused):
            file.hrv(intervals_ms(beats_s)[(beats_s[1:] > second - 1) & (beats_s[1:] <= second)])
    return file.content()


def fit_rates(beats_s):
    return fit(beats_s, hrv=False, start=86_400)  # a clock that was never set


def fit_stored(beats_s, wrist_bpm=45):
    file = Fit()
    for second, _ in rates(beats_s):
        file.record(second, wrist_bpm)
    file.stored(beats_s)
    return file.content()
