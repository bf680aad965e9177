"""The service's unit: systemd accepts it, and its shell lines do what they are there for."""

import re
import shlex
import stat
import subprocess
from pathlib import Path

import earbeat
from pi import script

UNIT = Path(earbeat.__file__).parent / "service/earbeat.service"


def run_before_start(holding, tools, root=""):
    """Runs the ExecStartPre line that holds a word, as systemd would expand it. Returns what it printed."""
    (line,) = re.findall(rf"(?m)^ExecStartPre=-\+(.*{holding}.*)", UNIT.read_text().replace("\\\n", " "))
    words = shlex.split(line.replace("$$", "$").replace("%n", UNIT.name).replace("/sys/", f"{root}/sys/"))
    return subprocess.check_output(words, env={"PATH": f"{tools}:/usr/bin:/bin"}, text=True).strip()


def test_systemd_accepts_the_unit():
    done = subprocess.run(["systemd-analyze", "verify", "--recursive-errors=no", UNIT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"(?m)^After=.*seeed-voicecard.service", UNIT.read_text())


def test_restarts_back_off_within_the_time_for_a_start(tmp_path):
    seconds = {key: int(value) for key, value in re.findall(r"(?m)^(\w+)Sec=(\d+)", UNIT.read_text())}
    script(tmp_path / "sleep", '#!/bin/sh\necho "$1"')
    waits_s = []
    for restarts in (0, 1, 2, 3, 4, 5, 100):
        script(tmp_path / "systemctl", f"#!/bin/sh\necho {restarts}")
        waits_s.append(int(run_before_start("NRestarts", tmp_path) or 0))
    assert waits_s[0] == 0
    assert [seconds["Restart"] + wait_s for wait_s in waits_s[1:]] == [10, 20, 40, 80, 120, 120]
    assert max(waits_s) < seconds["TimeoutStart"]


def test_the_audio_group_may_write_the_codecs_registers(tmp_path):
    script(tmp_path / "chgrp", '#!/bin/sh\necho "$1"')
    assert run_before_start("ac108", tmp_path, tmp_path) == ""  # another card
    files = [tmp_path / f"sys/bus/i2c/devices/1-00{address}/ac108_debug/ac108" for address in ("35", "3b")]
    for file in files:
        file.parent.mkdir(parents=True)
        file.touch()
        file.chmod(0o644)
    assert run_before_start("ac108", tmp_path, tmp_path).split() == ["audio", "audio"]
    assert [stat.S_IMODE(file.stat().st_mode) for file in files] == [0o664, 0o664]
