import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import shutil
import subprocess

import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from earbeat.audio.wearer import Stage, Wearer
from support import EARBEAT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def phone():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        yield lambda: browser.new_context(
            viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True
        ).new_page()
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
