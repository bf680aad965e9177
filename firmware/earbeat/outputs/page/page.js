"use strict";

const CONFIRM_MS = 3000, PULSE_S = 8, PHASES_S = 20;

let state = null; // null while the connection is lost
let receivedAt = 0;
let confirmUntil = 0;
let listedFor;
const trace = new Map(); // by tick of the trace's grid

function show(lostBecause) {
  const vitals = state?.vitals ?? {};
  document.body.className = !state ? "lost" : state.recording ? "recording" : "";
  $("status").textContent = !state ? lostBecause : state.recording ? `Recording ${clock(state.time_s)}` : "Ready";
  if (state) {
    $("rig").textContent = state.rig;
    showSource(state);
  }
  $("heart").textContent = whole(vitals.heart_rate_bpm);
  $("breath").textContent = whole(vitals.breath_rate_bpm);
  $("cadence").textContent = whole(vitals.cadence_spm);
  $("activity").textContent = vitals.activity ?? "";
  $("intensity").textContent = whole(vitals.intensity == null ? null : 100 * vitals.intensity);
  $("zone").textContent = vitals.zone ?? "";
  $("effort").value = vitals.intensity ?? 0;
  for (const side of ["left", "right"]) {
    const seal = vitals[`seal_${side}`], level = state?.levels[side];
    $(side).className = `ear ${seal ?? ""}`;
    $(side).querySelector("b").textContent = { good: "Sealed", loose: "Loose" }[seal] ?? "–";
    $(side).querySelector("span").textContent = level?.clipping ? "clipping" : `${whole(level?.dbfs)} dB`;
    $(side).querySelector("meter").value = level?.dbfs ?? -70;
  }
  const alarms = (state?.alarms ?? []).map((alarm) => element("li", `Alarm: ${alarm}`, { className: "alarm" }));
  showProblems(alarms, state?.faults ?? {});
  const confirming = state?.recording && performance.now() < confirmUntil;
  $("record").textContent = confirming ? "Stop now?" : state?.recording ? "Stop" : "Start";
  $("record").className = confirming ? "confirm" : "";
  $("record").disabled = !state;
  $("lap").textContent = state?.recording ? `Lap ${state.laps + 1}` : "Lap";
  $("lap").disabled = !state?.recording;
}

async function listRecordings() {
  const recordings = await (await ask("/api/recordings")).json();
  $("recordings").replaceChildren(...recordings.map(({ name, duration_s, bytes }) => {
    const link = element("a", `↓ ${name} `, { href: `/recordings/${encodeURIComponent(name)}.zip`, download: "" });
    const size = bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${Math.round(bytes / 1e6)} MB`;
    const length = duration_s == null ? "cut off" : clock(duration_s);
    link.append(element("span", name === state?.recording ? "in progress" : `${length} · ${size}`));
    const item = element("li", "");
    item.append(link);
    return item;
  }));
}

async function poll() {
  try {
    const next = await (await ask("/api/state")).json();
    if (next.take !== state?.take || next.time_s < state.time_s) trace.clear();
    if (next.time_s !== state?.time_s) receivedAt = performance.now();
    state = next;
    next.trace?.values.forEach((value, i) => trace.set(next.trace.first + i, value));
    for (const tick of trace.keys()) if (tick < (next.time_s - PULSE_S - 1) * next.trace?.hz) trace.delete(tick);
    show();
    if (listedFor !== state.recording) {
      await listRecordings();
      listedFor = state.recording;
    }
  } catch (error) {
    state = null;
    listedFor = undefined;
    show(error.name === "Error" ? error.message : "Connection lost");
  }
  setTimeout(poll, POLL_MS);
}

function drawPulse(now) {
  const [pen, width, height] = blank($("pulse"));
  if (!state?.trace || !trace.size) return;
  const x = (time) => width * (1 - (now - time) / PULSE_S);
  const values = [...trace.values()];
  const mean = values.reduce((sum, value) => sum + value) / values.length;
  const reach = Math.max(...values.map((value) => Math.abs(value - mean))) || 1;
  Object.assign(pen, { lineWidth: 2, lineJoin: "round", strokeStyle: colour("--ink"), fillStyle: colour("--heart") });
  for (const [tick, value] of trace) {
    const point = [x(tick / state.trace.hz), 7 + height / 2 - ((value - mean) / reach) * (height / 2 - 9)];
    if (trace.has(tick - 1)) pen.lineTo(...point);
    else pen.moveTo(...point);
  }
  pen.stroke();
  for (const time of state.beats_s) {
    pen.beginPath();
    pen.arc(x(time), 7, 5, 0, 2 * Math.PI);
    pen.fill();
  }
}

function drawPhases(now) {
  const [pen, width, height] = blank($("phases"));
  const margin = 34, x = (time) => Math.max(margin, width - ((width - margin) * (now - time)) / PHASES_S);
  Object.assign(pen, { font: "700 15px system-ui, sans-serif", textBaseline: "middle", fillStyle: colour("--ink") });
  pen.fillText("in", 0, height / 4);
  pen.fillText("out", 0, (3 * height) / 4);
  pen.fillRect(margin, height / 2 - 0.5, width, 1);
  pen.fillStyle = colour("--breath");
  for (const { start_s, end_s, phase } of state?.breaths ?? []) {
    const inhale = phase === "inhale";
    pen.beginPath();
    pen.roundRect(x(start_s), inhale ? 2 : height / 2, x(end_s) - x(start_s), height / 2 - 2, inhale ? [9, 9, 0, 0] : [0, 0, 9, 9]);
    pen.fill();
  }
}

function draw() {
  const now = (state?.time_s ?? 0) + Math.min((performance.now() - receivedAt) / 1000, 0.5) - 0.3;
  drawPulse(now);
  drawPhases(now);
  setTimeout(() => requestAnimationFrame(draw), 40);
}

$("lap").onclick = () => command("lap");
$("record").onclick = () => {
  // A trial can't be repeated, so a stray touch must not end it.
  const asking = state.recording && performance.now() >= confirmUntil;
  confirmUntil = asking ? performance.now() + CONFIRM_MS : 0;
  if (!asking) command(state.recording ? "stop" : "start");
  show();
};
poll();
draw();
