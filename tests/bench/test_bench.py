"""What the benchmarks report, and never how fast anything is."""

import contextlib
import io
import json
import re
import shutil
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from earbeat import EarbeatError
from earbeat.engine.bundle import shipped
from earbeat_host.bench.ina import find_ina
from earbeat_host.bench.loads import Schedule
from earbeat_host.bench.meters import read_meter_log
from earbeat_host.bench.power import figures
from earbeat_host.bench.power_files import place_for_run
from support import run

WATTS = {"idle": 2.87, "capture": 3.03, "full": 3.36}
SHORT = ("--simulate", "--seconds", 0.9)


def test_latency_of_float_and_int8_over_ssh(sshd, tmp_path, capsys):
    remote = ("--ssh", sshd[0], *sshd[1], "--python", sys.executable)
    options = ("--heart-method", "unet", "--seconds", 3, "--budget-ms", 0.0001, "--out", tmp_path)
    assert run("bench", "latency", *remote, *options) == 0
    result = json.loads((tmp_path / "latency.json").read_text())
    assert [(case["name"], case["precision"]) for case in result["cases"]] == [
        ("default", "int8"),
        ("default", "float"),
    ]
    for case in result["cases"]:
        assert list(case["stages"]) == ["spectrum", "heart", "cadence", "breath", "body", "write"]
        assert case["rows"] == case["end_to_end"]["misses"] == 3
        assert 0 < case["stages"]["heart"]["max_ms"] < case["end_to_end"]["max_ms"]
        assert min(case["cpu_ms_per_s"], case["peak_memory_mb"], case["startup_s"]) > 0
    daemon = result["cases"][0]["daemon"]
    assert min(daemon["cpu_ms_per_s"], daemon["wakeups_per_s"], daemon["peak_memory_mb"]) > 0
    assert (daemon["delay"]["budget_ms"], "daemon" in result["cases"][1]) == (1, False)
    assert (tmp_path / "latency.png").read_bytes().startswith(b"\x89PNG")
    printed = r"cores\).*throttling.*daemon CPU ms/s.*wake-ups/s.*Not measured: tflite-runtime"
    assert re.search(printed, capsys.readouterr().out, re.DOTALL)


def test_latency_of_the_users_own_model(tmp_path, capsys):
    shutil.copytree(shipped("breath-bilstm"), own := tmp_path / "own")
    command = ("bench", "latency", "--model", own, "--seconds", 3, "--int8-only", "--no-daemon", "--out", tmp_path)
    assert run(*command) == 0
    (case,) = json.loads((tmp_path / "latency.json").read_text())["cases"]
    assert (case["name"], case["models"], case["rows"]) == ("breath bilstm", ["breath-bilstm"], 3)
    assert "daemon" not in case
    assert run(*command, "--heart-method", "unet") == 1
    (own / "model.tflite").write_bytes(b"")
    assert run(*command, "--breath-method", "bilstm") == 1
    assert re.search("these methods don't use.*own/model.tflite is damaged", capsys.readouterr().err, re.DOTALL)


class Hwmon:
    """As Linux's ina2xx driver shows a chip whose board has 100 mΩ, while it assumes 10.

    The class folder holds links, and other sensors. Power comes in steps of the chip's register, the shunt's voltage
    ends at its range, and a read fails while the chip does not answer.
    """

    def __init__(self, sysfs, name):
        self.step_uw, self.range_mv = (20_000, 320) if name == "ina219" else (25_000, 81.92)
        (sysfs / "class/hwmon").mkdir(parents=True)
        for number, own in enumerate(("cpu_thermal", "rpi_volt", name)):
            (folder := sysfs / f"devices/platform/{own}/hwmon/hwmon{number}").mkdir(parents=True)
            (folder / "name").write_text(f"{own}\n")
            (sysfs / f"class/hwmon/hwmon{number}").symlink_to(folder)
        (folder / "shunt_resistor").write_text("10000\n")
        self.folder = folder

    def draw(self, watts):
        shunt_mv = min(100 * watts / 5.1, self.range_mv)
        (self.folder / "in0_input").write_text(f"{shunt_mv:.0f}\n")
        (self.folder / "power1_input").write_text(f"{self.step_uw * round(5.1e5 * shunt_mv / self.step_uw)}\n")

    def fall_silent(self):
        (self.folder / "power1_input").unlink()


def test_a_monitor_that_is_silent_reset_or_at_its_limit_gives_no_false_watts(tmp_path):
    chip, ina = Hwmon(tmp_path, "ina230"), find_ina(tmp_path, 100)
    chip.draw(3)
    assert (ina.watts(), ina.doubt) == (pytest.approx(3), None)
    chip.draw(6)
    assert ina.watts() < 4.2
    assert "limit of 82 mV" in ina.doubt
    chip.draw(0)
    assert ina.watts() is None
    chip.fall_silent()
    with pytest.raises(EarbeatError, match=r"the ina230 gave 0 of \d+ readings"):
        Schedule(0.3).measure("idle", 1, None, ina)


def test_power_of_a_known_load_on_a_made_up_ina(tmp_path):
    chip, order = Hwmon(tmp_path, "ina219"), []
    options = ("--sysfs", tmp_path, "--shunt-mohm", 100, "--battery-wh", 37, "--repeats", 2, "--out", tmp_path)

    class Load(io.StringIO):
        def write(self, text):
            if phase := re.fullmatch(r"(\w+) \d/2", text):
                order.append(phase[1])
                chip.draw(WATTS[phase[1]])

    with contextlib.redirect_stdout(Load()):
        assert run("bench", "power", *SHORT, *options) == 0
    assert order == ["idle", "capture", "full", "capture", "full", "idle"]
    result = json.loads((tmp_path / "power.json").read_text())
    assert {load: x["watts"]["mean"] for load, x in result["loads"].items()} == pytest.approx(WATTS)
    assert result["mj_per_estimate"]["above_idle"]["mean"] == pytest.approx(490)
    assert result["loads"]["full"]["battery_hours"] == pytest.approx(37 * 0.85 / 3.36)


def test_no_meter_gives_no_watts_until_a_log_is_brought(tmp_path, capsys):
    assert (
        run("bench", "power", *SHORT, "--repeats", 1, "--sysfs", tmp_path, "--battery-wh", 37, "--out", tmp_path) == 0
    )
    assert "No meter was found" in capsys.readouterr().out
    result = json.loads((path := tmp_path / "power.json").read_text())
    assert all(x["watts"] is x["battery_hours"] is None for x in result["loads"].values())
    times_s = np.arange(-7, result["marks"][-1]["end_s"] + 3, 0.02)
    watts = np.random.default_rng(0).normal(2.87, 0.01, len(times_s))
    later = ("bench", "power", "--from", path, "--meter-log", tmp_path / "log.csv", "--out", tmp_path)

    def log():
        rows = (f"{t + 7:.2f};5,00;{200 * w:.1f};0,6\n".replace(".", ",") for t, w in zip(times_s, watts, strict=True))
        (tmp_path / "log.csv").write_text(
            "Meter 1\nTime (s);Voltage (V);Current (mA);D+ (V)\n" + "".join(rows), "utf-16"
        )

    log()
    assert run(*later) == 1
    assert "--offset" in capsys.readouterr().err
    for span in (*result["phases"], *result["marks"]):
        extra = WATTS[span["load"]] - 2.87 if "load" in span else span["busy"]
        watts[(times_s >= span["start_s"]) & (times_s < span["end_s"])] += extra
    log()
    assert run(*later) == 0
    loads = json.loads(path.read_text())["loads"]
    assert {load: x["watts"]["mean"] for load, x in loads.items()} == pytest.approx(WATTS, abs=0.04)


def test_no_run_is_written_over_but_the_one_that_is_being_completed(tmp_path):
    first = place_for_run(tmp_path)
    assert first == tmp_path / "power.json"
    first.touch()
    assert (place_for_run(tmp_path, first), place_for_run(tmp_path)) == (first, tmp_path / "power/power.json")
    (tmp_path / "power").mkdir()
    assert place_for_run(tmp_path) == tmp_path / "power-2/power.json"


@given(st.lists(st.floats(2, 5), min_size=2, max_size=12))
def test_the_interval_is_students(watts):
    phases = [{"load": load, "watts": w, "cpu_ms_per_s": 1} for w in watts for load in WATTS]
    _, high = figures(phases, None)["loads"]["full"]["watts"]["interval"]
    assert high == pytest.approx(
        np.mean(watts) + stats.t.ppf(0.975, len(watts) - 1) * np.std(watts, ddof=1) / len(watts) ** 0.5, rel=1e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        "Timestamp,Power (mW)\n2026-03-04 23:59:59,2500\n2026-03-05 00:00:01,3000",
        "Time,Power\n46085.5,2.5\n46085.50001,NaN\n46085.500023148148,3",
        "time_ms\tvoltage_V\tcurrent_A\n0\t5\t0.5\n2000\t5\t0.6",
        "Time,VBUS,IBUS,Energy (Wh)\n11:59:59 AM,5,-0.5,1\n12:00:01 PM,5,-0.6,2",
        "SUM,2\nSampTime(ms),2000\n\nTime(D.hh:mm:ss.ms),Power(W),Temp(°C),\n"
        '="23:59:59.000",2.5,27,\n="1.00:00:01.000",3,27,',
        "\ntimestamp sample voltage_V current_A dp_V dn_V energy_Ws\n"
        "1772668780.0 0 5 0.5 0.6 0 0\n1772668782.0 1 5 0.6 0.6 0 5",
        "Time,Voltage (V),Current (nA),Power (Wh),Power factor\n0,5,5e8,1,0.9\n2,5,6e8,1.1,0.9",
        "timestamp_ms,vbus_µV,ibus_µA,vcc1_mV\n10,5000000,500000,900\n2010,5000000,600000,900",
    ],
)
def test_logs_of_several_meters(text, tmp_path):
    for encoding in ("utf-8", "cp1252"):
        (tmp_path / "log").write_text(text, encoding)
        np.testing.assert_allclose(read_meter_log(tmp_path / "log"), [[0, 2], [2.5, 3]], atol=1e-4)


def test_a_meters_steps_of_ten_with_no_unit_are_milliseconds(tmp_path):
    (path := tmp_path / "log").write_text("time,power\n0,3\n10,3\n20,3\n")
    np.testing.assert_allclose(read_meter_log(path)[0], [0, 0.01, 0.02])


def test_a_log_of_current_alone_needs_the_voltage(tmp_path):
    (path := tmp_path / "log").write_text("Timestamp(ms),Current(uA),D0-D7\n0,500000,00000000\n0.01,600000,00000000\n")
    with pytest.raises(EarbeatError, match=r"mean 0\.550 A.*--volts"):
        read_meter_log(path)
    np.testing.assert_allclose(read_meter_log(path, 5), [[0, 1e-5], [2.5, 3]])


@given(st.lists(st.tuples(st.text("0123456789:.-", max_size=9), st.text("0123456789.,e", max_size=5)), max_size=4))
def test_any_log_gives_ordered_watts_or_a_message(tmp_path_factory, rows):
    (path := tmp_path_factory.mktemp("log") / "log").write_text("Time;Power\n" + "".join(f"{t};{w}\n" for t, w in rows))
    try:
        times_s, watts = read_meter_log(path)
    except EarbeatError as error:
        assert str(error).startswith(str(path))
    else:
        assert (np.diff(times_s) >= 0).all()
        assert np.isfinite(watts).all()
