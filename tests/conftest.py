import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import getpass
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import soundfile
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from earbeat.sources.simulated.wearer import Stage, Wearer
from support import EARBEAT, free_port

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


def pytest_collection_modifyitems(items):
    """The long files go first, so that the workers end together."""
    longest = ["test_tutorial", "test_training", "test_recipes", "test_deploy", "test_evaluate", "test_run"]
    items.sort(key=lambda item: [*longest, item.path.stem].index(item.path.stem))


@pytest.fixture(scope="module")
def phone():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)

        def new_page():
            context = browser.new_context(viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True)
            context.set_default_timeout(PATIENCE_MS)
            return context.new_page()

        yield new_page
        browser.close()


@pytest.fixture(scope="session")
def resting():
    return Wearer([Stage(40, 68, 15)], 8000, seed=1)


@pytest.fixture
def spawn():
    """Starts `earbeat` in the background, and kills what is left of it after the test."""
    processes = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([*EARBEAT, *map(str, arguments)], **pipes, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def sound():
    return Wearer([Stage(22, 68, 15)], 8000, seed=1).audio() * 8


@pytest.fixture(scope="session")
def sshd(tmp_path_factory):
    """A real sshd on loopback, as this user. Gives the destination, its options, and a folder that is first in PATH."""
    folder, port = tmp_path_factory.mktemp("sshd"), free_port()
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    (tools := folder / "bin").mkdir()
    (tools / "python3").symlink_to(os.path.realpath(sys.executable))
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nPidFile none\n"
        f"StrictModes no\nPasswordAuthentication no\nSetEnv PATH={tools}:/usr/bin:/bin HOME={folder}\n"
    )
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    if not os.getuid():
        os.makedirs("/run/sshd", exist_ok=True)
    with subprocess.Popen(["/usr/sbin/sshd", "-D", "-e", "-f", folder / "config"], stderr=subprocess.PIPE) as server:
        assert b"listening" in server.stderr.readline()
        threading.Thread(target=server.stderr.read, daemon=True).start()
        options = ["--port", port, "--identity", folder / "user", "--ssh-option", f"UserKnownHostsFile={folder}/known"]
        yield f"{getpass.getuser()}@127.0.0.1", [*options, "--ssh-option", "BatchMode=yes"], tools
        server.terminate()


@pytest.fixture(scope="session")
def simulated_dataset(tmp_path_factory):
    """Five wearers with beats, an ECG and breaths, and five rooms, to train on."""
    folder, rows = tmp_path_factory.mktemp("dataset"), ["file,subject,split,microphone,activity"]
    for n in range(5):
        wearer = Wearer([Stage(18, 60 + 9 * n, 14 + n)], 8000, seed=n)
        ecg = np.bincount((wearer.beats_s * 1000).astype(int), minlength=18_000) / 2
        labels = {
            "heart": [f"{time_s}\t{time_s}\tbeat" for time_s in wearer.beats_s],
            "breath": [f"{b.start_s}\t{b.end_s}\t{b.phase} {('nose', 'mouth')[n % 2]}" for b in wearer.breaths()],
        }
        for kind, lines in labels.items():
            soundfile.write(folder / f"{kind}{n}.flac", wearer.audio(), 8000)
            (folder / f"{kind}{n}.labels.txt").write_text("\n".join(lines))
            rows.append(f"{kind}{n}.flac,p{n},{'dev' if n == 4 else 'train'},in-ear,still")
        soundfile.write(folder / f"heart{n}.ecg.flac", ecg, 1000)
        soundfile.write(folder / f"room{n}.flac", np.random.default_rng(n).normal(0, 0.1, 40_000), 8000)
        rows.append(f"room{n}.flac,room{n},{'dev' if n == 4 else 'train'},room,")
    (folder / "index.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def small_training(monkeypatch):
    """Few examples for rehearsing and quantizing, and a checkpoint every three steps."""
    monkeypatch.setattr("earbeat_host.training.quantize._CALIBRATION", 16)
    monkeypatch.setattr("earbeat_host.training.quantize._HELD_BACK", 40)
    monkeypatch.setattr("earbeat_host.training.fit._ROUND", 3)
    monkeypatch.setattr("earbeat_host.training.parent_check._EXAMPLES", 30)
    for kind in ("_HEARTS", "_GAITS", "_BREATHERS"):
        monkeypatch.setattr(f"earbeat_host.training.simulated_corpus.{kind}", 6)
