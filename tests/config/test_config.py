import dataclasses
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import earbeat
from earbeat import Channels, EarbeatError
from earbeat.config.reader import config_from, read_config
from earbeat.config.settings import Config
from earbeat.errors import SettingsError

SERVICE = Path(earbeat.__file__).parent / "service"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rig.toml").write_text(text, encoding)
    return read_config(tmp_path / "rig.toml")


def test_the_shipped_file_shows_every_key_with_its_default(tmp_path):
    text = re.sub(r"(?m)^# (?=\w+ = )", "", (SERVICE / "earbeat.toml").read_text())
    shown, defaults = dataclasses.asdict(read(tmp_path, text)), dataclasses.asdict(Config())
    examples = {"channels", "out", "name", "urls", "password_file", "ca_file", "token_file"}
    examples |= {"sample_rate_hz", "channel_count", "format", "undo_rotation"}  # unset, they suit the card
    for section, keys in defaults.items():
        assert set(keys) <= set(tomllib.loads(text)[section])
        assert {key for key in keys if shown[section][key] != keys[key]} <= examples


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[capture]\nbuget_ms = 1", "unknown key capture.buget_ms; the nearest valid key is capture.budget_ms"),
        ("save_audio = true", "nearest valid key is recording.save_audio"),
        ("[alarm]\nno_breath_s = 1", "nearest valid key is alarms$"),
        ('[capture]\nsample_rate_hz = "fast"', "capture.sample_rate_hz must be a whole number, not 'fast'"),
        ("[capture]\nbudget_ms = -1", r"\[capture\] budget_ms is -1"),
        ("[capture]\nbudget_ms = nan", "budget_ms must be a number"),
        ("[capture]\nchannel_count = true", "channel_count must be a whole number"),
        ('[engine]\nheart_method = "unit"', "heart_method is 'unit'; choose from unet"),
        ('[engine]\nchannels = "0,0"', "must be different"),
        ("[wearer]\nmax_heart_bpm = 50", "resting_heart_bpm must be above 0 and below max_heart_bpm"),
        ("[capture]\ndevice = hw:0", "line 2"),
        ('[recording]\nout = "D:\\takes"', "recording.out holds a control character"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(EarbeatError, match=f"rig.toml: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    config = read(tmp_path, '[Rig]\r\nName = "Zoë"\r\n[recording]\r\nout = "takes"\r\n', encoding)
    assert (config.rig.name, config.recording.out) == ("Zoë", tmp_path / "takes")


KEYS = [(section, key) for section, keys in dataclasses.asdict(Config()).items() for key in keys]
VALUES = st.booleans() | st.integers() | st.floats() | st.text(max_size=8)


@given(place=st.sampled_from(KEYS), value=VALUES | st.lists(VALUES, max_size=2))
def test_any_value_is_taken_or_refused_with_its_section(place, value):
    section, key = place
    try:
        config = config_from({section: {key: value}}, Path())
    except EarbeatError as error:
        assert section in str(error)
    else:
        assert config == dataclasses.replace(Config(), **{section: getattr(config, section)})


@given(st.permutations(range(8)), st.booleans(), st.booleans())
def test_channels_read_back_as_they_are_written(order, right, outer):
    channels = Channels(order[0], order[1] if right else None, order[2] if outer else None)
    assert Channels.parse(str(channels)) == channels
    assert Channels.parse(f"{order[0]}, {order[1]}") == Channels(*order[:2])


def test_only_the_services_file_has_a_default_for_its_recordings(tmp_path):
    (tmp_path / "etc/earbeat").mkdir(parents=True)
    assert read(tmp_path / "etc/earbeat", "").recording.out == tmp_path / "var/lib/earbeat/recordings"
    assert read(tmp_path / "etc/earbeat", '[recording]\nout = "/mnt/a"').recording.out == Path("/mnt/a")
    assert read(tmp_path / "etc", "").recording.out is None


def test_a_clash_between_two_sections_is_not_put_under_an_empty_one(tmp_path):
    (tmp_path / "rig.toml").write_text("[bluetooth]\nenabled = true\n[strap]\nenabled = true")
    with pytest.raises(SettingsError, match=r"rig\.toml: reading a strap and acting as one take two controllers"):
        read_config(tmp_path / "rig.toml")
