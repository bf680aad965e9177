// The live page: asks the rig for its state, shows the figures, and passes the buttons on.

import { $, POLL_MS, clock, command, element, get, showHeader, showProblems, write } from "./common.js";
import { followRecordings } from "./recordings.js";
import { drawTraces, followTraces } from "./traces.js";
import { drawTrend, followTrend } from "./trend.js";
import { saveTrial, showTrial } from "./trial.js";

const CONFIRM_MS = 3000, FRAME_MS = 40, SOON_S = 5;
const BREATH_SOURCES = { sound: "from the sound", beats: "from the beats" };

let state = null; // null while the connection is lost
let confirmUntil = 0;

const whole = (value) => (value == null ? "–" : String(Math.round(value)));

function showRates(vitals) {
  const rates = { heart: vitals.heart_rate_bpm, breath: vitals.breath_rate_bpm, cadence: vitals.cadence_spm };
  for (const [name, rate] of Object.entries(rates)) {
    const confidence = vitals[`${name}_confidence`];
    write(name, whole(rate));
    write(`${name}-confidence`, rate == null || confidence == null ? "" : `confidence ${confidence.toFixed(2)}`);
  }
  write("breath-source", BREATH_SOURCES[vitals.breath_source] ?? "");
  write("activity", vitals.activity ?? "");
  write("intensity", whole(vitals.intensity == null ? null : 100 * vitals.intensity));
  write("zone", vitals.zone ?? "");
  $("effort").value = vitals.intensity ?? 0;
  $("strap").hidden = $("strap-legend").hidden = !state?.strap;
  $("strap").querySelector("b").textContent = whole(state?.strap?.heart_rate_bpm);
}

function showLearnt(vitals) {
  const learnt = state?.beat_learnt;
  // With stages, the countdown says when to set off: leaving sooner would put footsteps into the rest.
  const waiting = vitals.cadence_spm == null && !state?.stage && !state?.stages_done;
  const recorded = waiting ? "Beat learnt: you can set off" : "Beat learnt";
  // Each recording has a new engine, so a beat that was learnt before Start is no reason to set off.
  const go = state?.recording ? recorded : "Beat learnt: Start learns it anew";
  const wait = vitals.cadence_spm == null ? "Learning the beat: keep still" : "Beat not learnt";
  write("learnt", learnt == null ? "" : learnt ? go : wait);
  $("learnt").className = learnt ? "good" : "";
}

function showEars(vitals) {
  for (const side of ["left", "right"]) {
    const seal = vitals[`seal_${side}`], level = state?.levels[side];
    $(side).className = `ear ${seal ?? ""}`;
    $(side).querySelector("b").textContent = { good: "Sealed", loose: "Loose" }[seal] ?? "–";
    $(side).querySelector("span").textContent = level?.clipping ? "clipping" : `${whole(level?.dbfs)} dB`;
    $(side).querySelector("meter").value = level?.dbfs ?? -70;
  }
}

function showStage() {
  const stage = state?.stage;
  $("stage").hidden = !stage && !state?.stages_done;
  $("stage").className = stage?.left_s <= SOON_S ? "soon" : "";
  $("stage-progress").value = stage ? 1 - stage.left_s / stage.duration_s : 1;
  write("stage-name", stage?.name ?? "Stages done");
  write("countdown", stage ? clock(Math.ceil(stage.left_s)) : "");
  const next = stage?.next ? `. Next: ${stage.next}` : "";
  write("stage-next", stage ? `Stage ${stage.number} of ${stage.count}${next}` : "The recording goes on until Stop.");
}

function showButtons() {
  const confirming = state?.recording && performance.now() < confirmUntil;
  write("record", confirming ? "Stop now?" : state?.recording ? "Stop" : "Start");
  $("record").className = confirming ? "confirm" : "";
  $("record").disabled = !state;
  write("lap", state?.recording ? `Lap ${state.laps + 1}` : "Lap");
  $("lap").disabled = !state?.recording;
}

function show(lostBecause) {
  const vitals = state?.vitals ?? {};
  document.body.className = !state ? "lost" : state.recording ? "recording" : "";
  write("status", !state ? lostBecause : state.recording ? `Recording ${clock(state.time_s)}` : "Ready");
  if (state) showHeader(state);
  const alarms = (state?.alarms ?? []).map((alarm) => element("li", `Alarm: ${alarm}`, { className: "alarm" }));
  showProblems(alarms, state?.faults ?? {});
  showStage();
  showRates(vitals);
  showLearnt(vitals);
  showEars(vitals);
  showButtons();
  showTrial(state);
}

async function poll() {
  let lostBecause;
  try {
    state = await get("state");
  } catch (error) {
    state = null;
    lostBecause = error.name === "Error" ? error.message : "Connection lost";
  }
  setTimeout(poll, POLL_MS);
  show(lostBecause);
  followTraces(state);
  followTrend(state);
  followRecordings(state);
}

function draw() {
  drawTraces();
  setTimeout(() => requestAnimationFrame(draw), FRAME_MS);
}

$("lap").onclick = () => command("lap");
$("record").onclick = async () => {
  if (!state.recording) {
    if (await saveTrial()) command("start");
    return;
  }
  // A trial can't be repeated, so a stray touch must not end it.
  const asking = performance.now() >= confirmUntil;
  confirmUntil = asking ? performance.now() + CONFIRM_MS : 0;
  if (!asking) command("stop");
  showButtons();
};
addEventListener("resize", drawTrend);
poll();
draw();
