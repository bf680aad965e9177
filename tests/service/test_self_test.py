import socket
import sys

import pytest

from earbeat.config.reader import read_config
from earbeat.service.self_test import check_service

QUICK = '[engine]\nheart_method = "envelope"\nbreath_method = "envelope"\n'


def failures(folder, text):
    (folder / "rig.toml").write_text(QUICK + text)
    return {f.part: f.seen for f in check_service(read_config(folder / "rig.toml")) if f.verdict == "FAIL"}


@pytest.mark.parametrize(
    ("text", "part", "cause"),
    [
        ('[recording]\nout = "rig.toml/recordings"', "recording", "Not a directory"),
        ('channels = "0,8"', "channels", "the audio has 8"),
        ('channels = "0,1,2"\n[capture]\ndevice = "hw:1"\nchannel_count = 2', "channels", "the audio has 2"),
        ('[mqtt]\nurls = ["mqtt://a@127.0.0.1"]\npassword_file = "absent"', "mqtt", "absent: No such file"),
        ('[mqtt]\nurls = ["mqtts://127.0.0.1"]\nca_file = "rig.toml"', "mqtt", "mqtt.ca_file"),
        ('[bluetooth]\nenabled = true\ntransport = "hci0"', "bluetooth", "'hci0' is of no known kind"),
        ('[strap]\nenabled = true\ntransport = "hci_socket:0"', "bluetooth", "no known kind"),
        ('[page]\nenabled = true\ntoken_file = "rig.toml"', "page", "token must be"),
    ],
)
def test_what_would_stop_the_service_fails(tmp_path, text, part, cause):
    found = failures(tmp_path, text)
    assert list(found) == [part]
    assert cause in found[part]


def test_a_missing_library_fails_only_where_it_is_needed(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert not failures(tmp_path, "")
    assert list(failures(tmp_path, "[lsl]\nenabled = true")) == ["lsl"]


def test_it_passes_beside_a_running_service_and_leaves_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as running:
        port = running.getsockname()[1]
        outputs = f'[page]\nenabled = true\nport = {port}\n[mqtt]\nurls = ["mqtt://127.0.0.1:{port}"]\n'
        assert not failures(tmp_path, f'[recording]\nout = "new/recordings"\n{outputs}[strap]\nenabled = true')
        running.setblocking(False)
        with pytest.raises(BlockingIOError):
            running.accept()
    assert [path.name for path in tmp_path.iterdir()] == ["rig.toml"]
