"use strict";

const POLL_MS = 250, PATIENCE_MS = 2000;
const SOURCES = {
  simulated: "Simulated wearer",
  file: "Replay of a file",
  recording: "Replay of a recording",
};
const $ = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);
const whole = (value) => (value == null ? "–" : Math.round(value));
const clock = (s) => `${Math.floor(s / 60)}:${String(Math.floor(s % 60)).padStart(2, "0")}`;

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function showSource(state) {
  $("source").textContent = SOURCES[state.source] ?? "";
  $("source").hidden = !SOURCES[state.source];
}

// The list is an alert, which a screen reader would read out again each time it was replaced.
function showProblems(first, faults) {
  const items = [...first, ...Object.entries(faults).map(([part, fault]) => element("li", `${part}: ${fault}`))];
  if (items.map((item) => item.textContent).join("") !== $("problems").textContent) {
    $("problems").replaceChildren(...items);
  }
}

async function ask(path, options = {}) {
  const answer = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!answer.ok) throw new Error(answer.status === 401 ? "Token refused" : "Connection lost");
  return answer;
}

function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return [pen, width, height];
}

function command(name) {
  ask(`/api/${name}`, { method: "POST", headers: { "X-Earbeat": "1" } }).catch(() => {
    alert(`The rig did not answer, so "${name}" may not have happened.`);
  });
}
