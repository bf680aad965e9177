"""The live page, in Chromium at a phone's size and by plain HTTP."""

import contextlib
import functools
import http.client
import http.server
import json
import re
import threading
import zipfile

from playwright.sync_api import expect

from earbeat.config.settings import Config
from earbeat.outputs.page import attach
from earbeat.recording.trial import read_trial
from earbeat.sources.simulated.wearer import Stage
from support import free_port, running, simulated_daemon, table, wait_for

HOSTILE = "<img src=x onerror=alert(1)>&amp;$name\"'Zoë" + "W" * 40


@contextlib.contextmanager
def served(out, name="rig", address="127.0.0.1", port=None, config=None, **options):
    port = port or free_port()
    config = (config or Config()).changed("capture", budget_ms=10_000)  # so that a busy machine sheds no work
    config = config.changed("rig", name=name).changed("page", address=address, port=port)
    daemon = simulated_daemon(out, config, **options)
    with attach(daemon), running(daemon):
        yield daemon, port


def ask(port, method, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request(method, path, body, {name.replace("_", "-"): value for name, value in headers.items()})
    answer = connection.getresponse()
    return answer.status, answer.read()


def inked(page, canvas):
    return page.locator(canvas).evaluate(
        "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.filter(Boolean).length"
    )


def red_pixels(page):
    return page.locator("#trend").evaluate(
        """c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data
            .filter((red, i, all) => i % 4 == 0 && red > 150 && all[i + 1] < 30).length"""
    )


def test_the_figures_and_a_recording_from_the_phone(phone, tmp_path):
    page, port, troubles, name = phone(), free_port(), [], "<img src=x>&Zoë"
    page.on("pageerror", lambda error: troubles.append(error))
    page.on(
        "request", lambda request: request.url.startswith(f"http://127.0.0.1:{port}/") or troubles.append(request.url)
    )
    with served(tmp_path / "out", name, port=port, stage=Stage(3000, 130, 30, 164), speed=5) as (daemon, _):
        page.goto(f"http://127.0.0.1:{port}")
        expect(page.locator("#rig")).to_have_text(name)
        expect(page.locator("#source")).to_contain_text("Simulated")
        for figure, value in (
            ("heart", "1(2[89]|3[012])"),
            ("breath", "29|30|31"),
            ("cadence", "16[2-6]"),
            ("intensity", "[45]."),
        ):
            expect(page.locator(f"#{figure}")).to_have_text(re.compile(f"^({value})$"))
        expect(page.locator("#left")).to_contain_text(re.compile(r"Sealed -\d+ dB"))
        expect(page.locator("#heart-confidence")).to_have_text(re.compile(r"confidence [01]\.\d\d"))
        expect(page.locator("#breath-source")).to_have_text("from the sound")
        expect(page.locator("#strap")).to_be_hidden()
        daemon.note("wearer", "beat learnt")
        expect(page.locator("#learnt")).to_have_text("Beat learnt")  # this wearer has set off already
        wait_for(lambda: red_pixels(page) > 20)
        assert inked(page, "#pulse") > 1000
        assert inked(page, "#phases") > 5000
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.tap("#lap")
        expect(page.locator("#lap")).to_have_text("Lap 2")
        page.tap("#record")
        expect(page.locator("#record")).to_have_text("Stop now?")
        assert daemon.state.folder
        page.tap("#record")
        expect(page.locator("#status")).to_have_text("Ready")
        expect(page.locator("#lap")).to_be_disabled()
        (folder,) = daemon.finished
        assert "lap" in [row["kind"] for row in table(folder, "events")]
        with page.expect_download() as download:
            page.get_by_role("link", name=folder.name).tap()
        with zipfile.ZipFile(download.value.path()) as archive:
            assert archive.read(f"{folder.name}/vitals.csv") == (folder / "vitals.csv").read_bytes()
        page.tap("#record")
        expect(page.locator("#recordings li")).to_have_count(2)
        expect(page.locator("#heart")).to_have_text(re.compile(r"\d"))
    expect(page.locator("#status")).to_have_text("Connection lost")
    expect(page.locator("#heart")).to_have_text("\N{EN DASH}")
    expect(page.locator("#record")).to_be_disabled()
    assert not red_pixels(page)
    with served(tmp_path / "out", port=port, stage=Stage(3000, 70, 15, worn=False)) as (daemon, _):
        expect(page.locator("#right")).to_contain_text("Loose")
        expect(page.locator("#status")).to_contain_text("Recording")
        expect(page.locator("#heart")).to_have_text("\N{EN DASH}")
        daemon.note("wearer", "beat learnt")
        expect(page.locator("#learnt")).to_have_text("Beat learnt: you can set off")
    assert not troubles


def test_a_trial_is_set_up_and_its_laps_are_named_on_the_page(phone, tmp_path):
    page, config = phone(), Config().changed("recording", start_at_once=False).changed("strap", enabled=True)
    with served(tmp_path, config=config.changed("trial", subject="P06"), speed=1) as (daemon, port):
        page.goto(f"http://127.0.0.1:{port}")
        expect(page.get_by_label("Subject")).to_have_value("P06")
        page.get_by_label("Subject").fill(HOSTILE)
        page.get_by_label("Stages").fill("still")
        page.tap("#record")
        expect(page.locator("#trial-refusal")).to_contain_text("the stage 'still' is not a name and")
        assert not daemon.state.folder
        page.get_by_label("Stages").fill(f"{HOSTILE}:600, walking:900")
        page.tap("#record")
        expect(page.locator("#stage-name")).to_have_text(HOSTILE)
        expect(page.locator("#countdown")).to_have_text(re.compile(r"^9:\d\d$"))
        expect(page.locator("#recordings")).to_contain_text(HOSTILE)

        for detail, text in (("beat learnt", "Beat learnt"), ("beat forgotten", "Learning the beat: keep still")):
            daemon.note("wearer", detail)
            expect(page.locator("#learnt")).to_have_text(text)  # a stage is running, so nobody is told to set off
        daemon.listeners.append(lambda _: daemon.hear_strap(81))
        expect(page.locator("#strap")).to_have_text("Strap 81")
        wait_for(lambda: 81 in json.loads(ask(port, "GET", "/api/trend")[1])["strap_bpm"])

        page.tap("#lap")
        expect(page.locator("#stage-name")).to_have_text("walking")
        page.get_by_label("2 · from").fill(HOSTILE)
        page.get_by_label("Note").fill("</textarea>\nwindy")
        page.get_by_role("button", name="Save").tap()
        wait_for(lambda: (trial := read_trial(daemon.state.folder)).note and trial.laps[1].name)
        daemon.command("stop")
        page.reload()
        page.get_by_role("button", name="Laps").tap()
        expect(page.get_by_label("2 · from")).to_have_value(HOSTILE)
        page.get_by_label("1 · from").fill("afterwards")
        page.keyboard.press("Enter")
        expect(page.get_by_label("1 · from")).to_have_class("stored")

        assert not page.locator("img").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.set_viewport_size({"width": 1366, "height": 768})
        trend = page.locator("#trend").bounding_box()
        assert trend["x"] > 400
        assert 1300 < trend["x"] + trend["width"] <= 1366

        laps = f"/api/recordings/{wait_for(lambda: daemon.finished)[0].name}/laps"
        for path, body, cause in (
            ("/api/trial", "[" * 5000, "a JSON object"),
            ("/api/trial", '{"subject": 7}', "a JSON object"),
            ("/api/trial", '{"name": "x"}', "unknown key 'name'"),
            ("/api/trial", '{"subject": "\\ud800"}', "not printable"),
            (laps, '{"1": "lost", "3": "x"}', "there is no lap 3"),
        ):
            status, answer = ask(port, "POST", path, body, X_Earbeat="1")
            assert (status, cause in answer.decode()) == (400, True)
        assert ask(port, "POST", laps, '{"1": "x"}')[0] == 403
    trial = read_trial(daemon.finished[0])
    assert (trial.subject, trial.note) == (HOSTILE, "</textarea>\nwindy")
    assert [stage.name for stage in trial.stages] == [HOSTILE, "walking"]
    assert [lap.name for lap in trial.laps] == ["afterwards", HOSTILE]


def test_another_site_cannot_stop_a_recording(phone, tmp_path):
    (tmp_path / "index.html").write_text("<p>another site")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with (
        served(tmp_path / "out", speed=1) as (daemon, port),
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other,
    ):
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page = phone()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        for options in ({"mode": "no-cors"}, {"headers": {"X-Earbeat": "1"}}):
            page.evaluate(
                f"o => fetch('http://127.0.0.1:{port}/api/stop', {{method: 'POST', ...o}}).catch(() => 0)", options
            )
        other.shutdown()
        assert ask(port, "POST", "/api/stop", X_Earbeat="1", Origin="http://other.example")[0] == 403
        assert ask(port, "POST", "/api/stop", X_Earbeat="1", Host="other.example")[0] == 403
        assert ask(port, "GET", "/api/state", Host="other.example")[0] == 403
        assert ask(port, "GET", "/api/stop")[0] == 404
        assert ask(port, "POST", "/api/stop", X_Earbeat="1", Content_Length="99999")[0] == 413
        assert ask(port, "GET", "/recordings/..%2Fout.zip")[0] == 404
        assert ask(port, "POST", "/api/lap", X_Earbeat="1")[0] == 202
        wait_for(lambda: daemon.state.laps)
        assert not daemon.finished


def test_off_loopback_everything_needs_the_token(phone, tmp_path, capsys):
    with served(tmp_path, address="0.0.0.0", speed=1) as (daemon, port):
        token = capsys.readouterr().out.split("token=")[1].strip()
        folder = wait_for(lambda: daemon.state.folder)
        for path in (
            "/",
            "/?token=wrong",
            "/api/state",
            "/api/trend",
            f"/api/recordings/{folder.name}",
            "/api/recordings",
            f"/recordings/{folder.name}.zip",
        ):
            assert ask(port, "GET", path)[0] == 401
        assert ask(port, "POST", "/api/stop", X_Earbeat="1")[0] == 401
        assert (
            json.loads(ask(port, "GET", "/api/state", Authorization=f"Bearer {token}")[1])["recording"] == folder.name
        )
        page = phone()
        page.goto(f"http://127.0.0.1:{port}/?token={token}")
        page.tap("#lap")
        wait_for(lambda: daemon.state.laps)
        assert token not in page.url
    assert token not in (folder / "recording.json").read_text()


def test_the_demo_serves_it_on_loopback(tmp_path, spawn):
    demo = spawn("demo", "--page", 0, cwd=tmp_path)
    address = next(line for line in demo.stdout if line.startswith("Live page"))
    port = int(re.fullmatch(r"Live page: http://127.0.0.1:(\d+)/\n", address)[1])
    assert json.loads(ask(port, "GET", "/api/state")[1])["source"] == "simulated"
