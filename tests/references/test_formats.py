"""What is read from straps' files, before any sound is heard."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import straps
from earbeat import EarbeatError
from earbeat_host.references.alignment import at_offset
from earbeat_host.references.formats import read_reference

STEPS = np.arange(150)
BEATS_S = np.append(0, np.cumsum(0.85 + 0.1 * np.sin(STEPS / 20) + 0.07 * np.sin(1.3 * STEPS))).round(3)
FEW_S = BEATS_S[:16]


@pytest.fixture
def read(tmp_path):
    def read(content, **columns):
        (tmp_path / "strap").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_reference(tmp_path / "strap", columns)

    return read


def labels_s(reference):
    return at_offset(reference, 1, 10_000, "").beats_s


def assert_beats(reference, true_s, tolerance_s=0.002):
    np.testing.assert_allclose(np.concatenate(labels_s(reference)) - 1, true_s, atol=tolerance_s)


INTERVALS = [
    *(straps.plain, straps.one_line, straps.two_columns, straps.hrm, straps.polar_rr, straps.polar_ppi),
    *(straps.empatica, straps.phone_app, straps.packets),
]
ECGS = [straps.polar_ecg, straps.zephyr_ecg, straps.movesense, straps.ecg_logger]
RATES = [straps.polar_hr, straps.polar_flow, straps.zephyr_summary, straps.hrm_rates, straps.rate_list]


@pytest.mark.parametrize("write", [*INTERVALS, straps.polar_flow_rr, straps.numbered_packets, straps.pandas_index])
def test_intervals_from_any_app(read, write):
    reference = read(write(BEATS_S))
    assert_beats(reference, BEATS_S)
    assert re.match(rf"151 beats from .* in m?s, .*mean interval {1000 * BEATS_S[-1] / 150:.0f} ms", reference.taken[0])
    assert not reference.warnings


@pytest.mark.parametrize("write", [*ECGS, straps.edf, straps.watch_ecg])
def test_an_ecg_from_any_app(read, write):
    assert_beats(read(write(FEW_S + 0.4)), FEW_S + 0.4, 0.01)


@pytest.mark.parametrize("write", [*RATES, straps.zephyr_full_summary, straps.tcx, straps.gpx, straps.fit_rates])
def test_rates_from_any_app(read, write):
    reference = read(write(BEATS_S))
    assert not reference.beats_s
    assert list(reference.rates["heart_rate_bpm"][3:]) == [rate for _, rate in straps.rates(BEATS_S)][3:]


@pytest.mark.parametrize("fraction", ["", "000", ".000"])
def test_a_date_and_time_with_no_separators_is_no_count_of_seconds(read, fraction):
    start = datetime(2026, 3, 31, 23, 58, 40)
    rows = [f"{start + timedelta(seconds=s):%Y%m%d%H%M%S}{fraction},{60 + s // 2}\n" for s in range(150)]
    rates = read("time,hr\n" + "".join(rows)).rates
    np.testing.assert_allclose(rates["heart_rate_bpm"], 60 + np.arange(150) // 2)


@pytest.mark.parametrize("wrist_bpm", [45, 255])
def test_a_straps_stored_rate_goes_before_the_wrists(read, wrist_bpm):
    rates_bpm = read(straps.fit_stored(BEATS_S, wrist_bpm)).rates["heart_rate_bpm"]
    assert len(rates_bpm) == int(BEATS_S[144]) + 1
    assert rates_bpm.mean() == pytest.approx(60 * 144 / BEATS_S[144], abs=1)


@pytest.mark.parametrize("options", [{"paused": range(60, 999)}, {"paused": range(30, 90)}, {"every": 6}])
def test_intervals_that_a_watch_logs_without_records_follow_on(read, options):
    (run_s,) = read(straps.fit(BEATS_S, **options)).beats_s
    np.testing.assert_allclose(run_s, BEATS_S[: len(run_s)], atol=0.06)
    assert len(run_s) >= 149


@pytest.mark.parametrize(
    "content",
    [
        straps.fit(BEATS_S, paused=range(50, 70), logs_in_pause=False),
        straps.polar_rr(BEATS_S, lost=[70]),
        straps.polar_rr(BEATS_S, lost=range(60, 80)),
        straps.polar_ppi(BEATS_S, blocked=[70, 71]),
        straps.empatica(BEATS_S, lost=[70]),
    ],
    ids=["a pause", "one beat", "twenty beats", "blocked", "a wristband"],
)
def test_stamps_and_flags_leave_a_hole_and_shift_nothing(read, content):
    early_s, late_s = (run_s - 1 for run_s in labels_s(read(content)))
    assert early_s[-1] < BEATS_S[71] - 0.5 < BEATS_S[70] + 0.5 < late_s[0]
    assert np.abs(np.append(early_s, late_s)[:, None] - BEATS_S).min(axis=1).max() < 0.1
    assert len(early_s) + len(late_s) > 115


@pytest.mark.parametrize("interval_s", [0.997, 0.499, 0.334])
@pytest.mark.parametrize("batch_s", [1, 5, 30])
def test_batches_of_one_stamp_break_nothing(read, interval_s, batch_s):
    all_s = np.random.default_rng(0).normal(interval_s, 0.004, 900).round(3)
    rows = zip(batch_s * np.ceil(np.cumsum(all_s) / batch_s), all_s, strict=True)
    (run_s,) = read(straps.lines(["Time,IBI"], (f"{straps.iso(t)},{s}" for t, s in rows))).beats_s
    np.testing.assert_allclose(np.diff(run_s), all_s)


@pytest.mark.parametrize(("jump_s", "parts"), [(-5, 1), (3600, 1), (-3600, 1), (40, 2), (-900, 2), (20_000, 2)])
def test_a_clock_that_jumps_breaks_the_beats_unless_it_was_only_corrected(read, jump_s, parts):
    rows = zip(BEATS_S[1:] + jump_s * (STEPS >= 70), straps.intervals_ms(BEATS_S), strict=True)
    reference = read(straps.lines(["Time;RR"], (f"{straps.iso(t)};{ms}" for t, ms in rows)))
    assert len(reference.beats_s) == parts
    assert np.isin(np.rint(1000 * np.diff(reference.beats_s[-1])), straps.intervals_ms(BEATS_S)).all()


@pytest.mark.parametrize("count", [40, 151])
def test_intervals_in_bluetooths_own_unit(read, count):
    beats_s = BEATS_S[:count]
    rows = list(zip(beats_s[1:], np.diff(np.rint(1024 * beats_s)), strict=True))
    assert_beats(read(straps.lines(["Time;RR"], (f"{straps.iso(t)};{n:.0f}" for t, n in rows))), beats_s)
    assert_beats(read(straps.lines(["RR (1/1024 s)"], (f"{n:.0f}" for _, n in rows))), beats_s)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,RR (brpm),IBI (ms)", "{t},15,{ms}"),
        ("time [s/256],RR_interval [s/1024]", "{ticks:.0f},{fine:.2f}"),
        ("Time,rr_intervals", '{t},"({ms},)"'),
        ("Number,RR (seconds)", "{n},{s}"),
        ("", "{n},{ms}"),
    ],
)
def test_intervals_beside_what_resembles_them(read, header, row):
    rows = enumerate(zip(BEATS_S[1:], straps.intervals_ms(BEATS_S), strict=True))
    cells = (row.format(n=n, t=t, ms=ms, s=ms / 1000, ticks=256 * t, fine=1.024 * ms) for n, (t, ms) in rows)
    assert_beats(read(straps.lines([header], cells)), BEATS_S, 0.005)


@pytest.mark.parametrize(("row", "place"), [("70,{}", "2"), ("70;{}", "2"), ("{}\t70", "1"), ("{} 0", "1")])
def test_unnamed_columns_with_no_time_are_not_read_as_one_list(read, row, place):
    content = straps.lines([], map(row.format, straps.intervals_ms(BEATS_S)))
    with pytest.raises(EarbeatError, match="--column rr="):
        read(content)
    assert_beats(read(content, rr=place), BEATS_S)


def test_marks_of_thousands_in_a_packets_columns(read):
    assert_beats(read(re.sub(rb",1(\d{3})\b", rb',"1,\1"', straps.numbered_packets(BEATS_S))), BEATS_S)


def test_a_row_that_was_logged_twice_is_one_interval(read):
    rows = straps.phone_app(BEATS_S).splitlines()
    assert_beats(read(b"\n".join(rows[:40] + rows[39:90] + rows[89:])), BEATS_S)


def test_a_wristband_that_finds_its_first_beat_late(read):
    rows = enumerate(zip(BEATS_S[1:] + 900, np.diff(BEATS_S), strict=True))
    reference = read(straps.lines(["1772668780.0, IBI"], (f"{t:.3f},{s:.3f}" for n, (t, s) in rows if n % 9 != 3)))
    assert_beats(reference, BEATS_S)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,HR,HRV", "{t},{hr},45"),
        ("Time,HR,ECG HR", "{t},50,{hr}"),
        ("Time,HR PPG,HR H10", "{t},50,{hr}"),
        ("Time,HR (%),Heart rate (1/min)", "{t},40,{hr}"),
        ("Time,Target HR,Measured HR", "{t},150,{hr}"),
        ("Time,Pulse Ox,Pulse rate,Accuracy", "{t},97,{hr},8"),
        ("secs,hr,interval", "{t},{hr},1"),
        ("Minutes,Hrate", "{minutes:.5f},{hr}"),
        ("Offset,HR", "{t},{hr}"),
        ("millis,bpm", "{t}000,{hr}"),
        ("date,bpm", "17726680{t:02d},{hr}"),
        ("Time,Pulse Rate", "10:00:{t:02d} Mar 04 2026,{hr}"),
    ],
)
def test_a_rate_and_its_time_among_columns_that_resemble_them(read, header, row):
    reference = read(straps.lines([header], (row.format(t=t, minutes=t / 60, hr=60 + t) for t in range(0, 60, 2))))
    assert not reference.beats_s
    assert list(reference.rates["heart_rate_bpm"][::2]) == list(range(60, 120, 2))


def test_a_rate_is_not_held_through_a_dropout_of_a_steady_log(read):
    def empty(seconds):
        return np.isnan(read(straps.lines(["Time,HR"], (f"{t},70" for t in seconds))).rates["heart_rate_bpm"])

    assert list(np.flatnonzero(empty([*range(30), *range(38, 60)]))) == list(range(32, 38))
    assert not empty(np.cumsum([1, 1, 7, 2, 5, 1] * 9)).any()


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        *(("HR Conf", 100, 0), ("Confidence", "90%", "5%"), ("SQI", 0.9, 0.1), ("heart_rate_quality", 4, 0)),
        *(("Quality", "good", "Poor"), ("Status", "OK", "ERROR"), ("HR status", 1, -3), ("accuracy", 3, 0)),
        *(("Sensor Contact", "Detected", "Not detected"), ("isContactDetected", "true", "false"), ("contact", 3, 2)),
        *(("error_flag", 0, 1), ("Artifact", "", "X"), ("off_body", 0, 1), ("SystemConfidence", 100, 0)),
    ],
)
def test_a_flag_in_any_makers_words(read, name, good, bad):
    reference = read(straps.lines([f"Time,HR,{name}"], (f"{t},70,{bad if t in (7, 8) else good}" for t in range(12))))
    assert list(np.flatnonzero(np.isnan(reference.rates["heart_rate_bpm"]))) == [7, 8]
    assert reference.warnings == [f"column {name!r} casts doubt on 2 rows, which are left out"]


@pytest.mark.parametrize("name", ["Breathing interval [ms]", "Inter-breath interval (IBI)", "resp_interval"])
def test_fast_breaths_are_known_by_their_name(read, name):
    reference = read(straps.lines([name], map(str, [1400, 1600] * 10)))
    assert not reference.beats_s
    assert reference.exhales_s[0][-1] == pytest.approx(30)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (["'Elapsed time','MLII'", "'hh:mm:ss.mmm','mV'"], "'0:{t:06.3f}',{uv}"),
        (["S_Unix_CAL\tS_ECG_Status1_CAL\tS_ECG_LL-RA_CAL", "ms\tno_units\tmV"], "{ms:.1f}\t128\t{uv}"),
    ],
)
def test_an_ecg_under_a_row_of_units(read, header, row):
    rows = (row.format(t=t, ms=1000 * t, uv=uv) for t, uv in straps.ecg(FEW_S + 0.4, 130))
    assert_beats(read(straps.lines(header, rows)), FEW_S + 0.4, 0.01)


def test_an_interval_that_is_repeated_until_the_next(read):
    times_s = np.arange(BEATS_S[1], BEATS_S[-1] + 0.1, 0.056)
    held = np.searchsorted(BEATS_S[1:], times_s, "right") - 1
    rows = zip(times_s, (straps.intervals_ms(BEATS_S) * (-1) ** STEPS)[held], strict=True)
    assert_beats(read(straps.lines(["Time,RtoR"], (f"{straps.day_first(t)},{ms}" for t, ms in rows))), BEATS_S)


def test_garbage_in_a_list_is_a_hole_of_unknown_length(read):
    cells = straps.plain(BEATS_S).split()
    reference = read(b"\n".join([*cells[:50], b"4294967295", b"0", b"12", b"-1", b"65535", *cells[52:]]))
    assert [len(part) for part in reference.beats_s] == [51, 99]
    assert "lines 51 to 55" in reference.warnings[0]
    assert_beats(reference, BEATS_S[:51])


@pytest.mark.parametrize("header", ["Time,BtoB\n", ""])
def test_breath_intervals_are_not_heartbeats(read, header):
    reference = read(header + "".join(f"{',' * bool(header)}{ms}\n" for ms in [3800, 4200] * 10))
    assert not reference.beats_s
    assert at_offset(reference, 0, 80, "").rates["breath_rate_bpm"][60] == pytest.approx(15, abs=0.3)


def test_a_devices_own_confidence_is_honoured(read):
    rows = (f"{t},70,12,{100 * (t > 4)},{100 * (t not in (7, 8))}" for t in range(12))
    reference = read(straps.lines(["Time,HR,RR,BRConfidence,HRConfidence"], rows))
    assert list(np.flatnonzero(np.isnan(reference.rates["heart_rate_bpm"]))) == [7, 8]
    assert list(np.flatnonzero(np.isnan(reference.rates["breath_rate_bpm"]))) == [0, 1, 2, 3, 4]


def ecg_table(times_s, values):
    return straps.lines(["t (s),ECG"], (f"{t:.4f},{uv:.0f}" for t, uv in zip(times_s, values, strict=True)))


@pytest.mark.parametrize("fault", ["upside down", "settling", "a knock", "batches", "jitter", "a hole", "leads off"])
def test_an_ecg_as_real_ones_are(read, fault):
    true_s = BEATS_S[:30] + 0.4
    times_s, values = np.array(list(straps.ecg(true_s, 130))).T
    rng, lost_s = np.random.default_rng(0), (-1, -1)
    values += rng.normal(0, 10, len(values))
    if fault == "upside down":
        values = -values
    elif fault == "settling":
        values, lost_s = values + 200_000 * np.exp(-times_s / 0.1) * np.cos(40 * times_s), (0, 0.9)
    elif fault == "a knock":
        values, lost_s = values + 50_000 * (np.abs(times_s - true_s[14]) < 0.1), true_s[14] + [-0.5, 0.5]
    elif fault in ("batches", "jitter"):
        late_s = rng.uniform(0, 0.08, len(times_s))[np.arange(len(times_s)) // 73] * (times_s > 0.6)
        times_s = times_s[np.arange(len(times_s)) // 73 * 73] + late_s * (fault == "jitter")
    elif fault == "a hole":
        kept, lost_s = (times_s < true_s[14] - 0.3) | (times_s > true_s[14] + 0.3), true_s[14] + [-0.3, 0.3]
        times_s, values = times_s[kept], values[kept]
    else:
        values, lost_s = np.append(values, rng.normal(0, 100, 1300)), (true_s[-1] + 0.1, 99)
        times_s = np.arange(len(values)) / 130
    found_s = np.concatenate(labels_s(read(ecg_table(times_s, values)))) - 1
    wanted_s = true_s[(true_s < lost_s[0]) | (true_s > lost_s[1])]
    np.testing.assert_allclose(found_s, wanted_s, atol=0.06)


def test_noise_is_no_ecg(read):
    with pytest.raises(EarbeatError, match="too few beats"):
        read(ecg_table(np.arange(4000) / 130, np.random.default_rng(0).normal(0, 100, 4000)))


def test_where_columns_are_alike_the_user_chooses(read):
    table = straps.lines(["Time,HR 1,HR 2,X"], (f"{t},60,70,80" for t in range(9)))
    with pytest.raises(EarbeatError, match=r"--column hr=2\. Its columns are 1 'Time', 2 'HR 1', 3 'HR 2', 4 'X'"):
        read(table)
    assert [read(table, hr=name).rates["heart_rate_bpm"][0] for name in ("2", "hr 2", "X")] == [60, 70, 80]
    assert read(table.replace(b"HR 1,HR 2", b"Wrist HR,Strap HR")).rates["heart_rate_bpm"][0] == 70
    with pytest.raises(EarbeatError, match="--column ecg=2"):
        read(leads := straps.edf(FEW_S + 0.4, ["ECG I", "ECG II"]))
    assert_beats(read(leads, ecg="ECG II"), FEW_S + 0.4, 0.01)


SAVED = {
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "a mark, a title and blank rows": lambda text: ("My run\n\n" + text.replace("\n", "\n\n")).encode("utf-8-sig"),
    "a legacy code page": lambda text: ("Zoë's heart rate\n" + text).encode("cp1252"),
    "a footer": lambda text: (text + "Total" * bool(re.search("(?i)^.*time", text))).encode(),
    "capitals": lambda text: text.upper().encode(),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "thousands": lambda text: re.sub(r"(?m)(^|;)1(\d{3})$", r"\g<1>1,\2", text).encode(),
}


@pytest.mark.parametrize("write", [*INTERVALS, *RATES, straps.zephyr_ecg, straps.movesense])
def test_as_windows_and_spreadsheets_save_it(read, write):
    def numbers(reference):
        return np.concatenate([*reference.beats_s, *reference.rates.values()])

    wanted = numbers(read(content := write(FEW_S[:9] if write in ECGS else BEATS_S[:35])))
    for name, save in SAVED.items():
        if (write, name) != (straps.packets, "thousands"):
            np.testing.assert_array_equal(numbers(read(save(content.decode()))), wanted, name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"Dear diary", "it has no numbers"),
        (b"800\n" * 9 + b"oops\n", "line 10: 'oops' is not a number"),
        (b"Time,HR\n04/03/2026 23:59,60\n04/03/2026 23:59,61\n", "line 2: .* has no seconds"),
        (b"Time,HR\n10:00:09,60\n10:00:01,60\n", "the time runs backwards"),
        (b"Time,HR\n10:00:00,0\n", "column 'HR' are about 0, which is no heart rate; --column chooses"),
        (b"Time,RR\n" + b"".join(b"%d,78\n" % t for t in range(20)), "about 78, which is no heart's interval"),
        (b"12\n13\n14\n" * 9, "--column br=1"),
        (b"0.8 N\n" * 150, "line 1: '0.8 N' is not a number"),
        (b"time,value\n" + b"".join(b"%.2f,800\n" % (t / 25) for t in range(99)), "no column is named as"),
        (b"".join(b"%d,%d\n" % (n, 70 * (-1) ** n) for n in range(99)), "no column is named as"),
        (b"Time,HR\n", "no rows under the header"),
        (b"Time,X,Y\n1,2,3\n2,3,4\n", "no column is named as .* 2 'X', 3 'Y'"),
        (b"Time,EcgWaveform\n10:00:00,1\n10:00:01,2\n", "Has a spreadsheet rounded"),
        (b"ECG\n" + b"12\n-3\n" * 9, "a waveform with no times"),
        (b"1772668780.0\n64.0\n0.1\n0.2\n", "use its IBI.csv"),
        (b'{"samples": []}', "this is JSON"),
        (b"8" * 200_000, "line 1: longer than the limit"),
        (b"<!DOCTYPE a [<!ENTITY b 'c'>]><a/>", "no DOCTYPE"),
        (b"<gpx><trkpt><time>2026-03-04T10:00:00Z</time></trkpt></gpx>", "GPX file has no heart rate"),
        (b"<kml/>", "neither TCX nor GPX"),
        (straps.Fit().content(), "FIT file has no heart rate"),
        (straps.fit(np.arange(30.0))[:-2] + b"\0\0", "FIT file is damaged"),
        (straps.edf(FEW_S, ["EEG"]), "no signal is named as an ECG.*2 'EEG'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used_says_why(read, content, cause):
    with pytest.raises(EarbeatError, match=cause):
        read(content)


WRITERS = [*INTERVALS, straps.polar_ecg, straps.zephyr_summary, straps.zephyr_belt, straps.gpx, straps.fit_stored]
SAMPLES = [write(np.arange(12) * 0.9) for write in (*WRITERS, straps.fit, straps.tcx, straps.edf)]


@settings(max_examples=120)
@given(
    st.integers(0, len(SAMPLES) - 1),
    st.floats(0, 1),
    st.integers(0, 400),
    st.binary(max_size=4) | st.sampled_from([b"-", b"e308", b"\n\n", b'"', b"9999"]),
)
def test_damage_is_read_past_or_named(tmp_path_factory, sample, where, length, junk):
    content = SAMPLES[sample]
    place = int(where * len(content))
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content[:place] + junk + content[place + length :])
    try:
        runs_s = read_reference(path).beats_s
    except EarbeatError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(np.isfinite(run).all() and (np.diff(run) >= 0).all() for run in runs_s)
