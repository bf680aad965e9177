// Lays the traces out over one time axis, and moves the span that is shown. The span is in the address, as #FROM-TO.

const NARROWEST_S = 0.25;
const MOST_EVENT_LINES = 40; // more would hide the sound
const PANEL_GAP_PX = 16;
const NARROWEST_PX = 200; // a hidden or tiny window would leave the traces no pixels to divide the sound among
const MARGIN = { l: 58, r: 14, t: 4, b: 44 };
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };
const FONT = { family: "system-ui, sans-serif", size: 11 };
const $ = (id) => document.getElementById(id);
let view = { from: 0, to: data.duration_s };

// From the top down. Each is a y axis with its height in pixels.
function panels() {
  const frequencies = [10, 30, 100, 300, 1000, 3000];
  const spectrum = data.sound && {
    tickvals: frequencies.map(Math.log10), ticktext: frequencies.map(String),
    range: [data.sound.bands_hz[0], data.sound.bands_hz.at(-1)].map(Math.log10),
  };
  const hasAny = (...names) => names.some((name) => data.strap_rates[name] || data.vitals[name].some((value) => value !== null));
  const sound = ears.flatMap(({ side }) => [
    { key: `${side} waveform`, title: `${side} ear`, height: 115, axis: { showgrid: false, tickformat: ".1~g" } },
    { key: `${side} spectrogram`, title: `${side}, Hz`, height: 95, axis: spectrum },
  ]);
  return [
    { key: "events", title: "", height: 40, axis: { range: [0, 1], visible: false } },
    ...(hasAny("heart_rate_bpm", "cadence_spm") ? [{ key: "rates", title: "per minute", height: 100, axis: {} }] : []),
    ...(hasAny("breath_rate_bpm") ? [{ key: "breath", title: "breaths", height: 55, axis: { rangemode: "tozero" } }] : []),
    { key: "confidence", title: "confidence", height: 55, axis: { range: [0, 1.05], tickvals: [0, 0.5, 1] } },
    ...(ears.length ? sound : [{ key: "marks", title: "beats", height: 70, axis: { range: [-1.7, 1.7], showticklabels: false, showgrid: false } }]),
  ];
}

function shapes() {
  const inView = ([from, to]) => to >= view.from && from <= view.to;
  const band = (x0, x1, fillcolor, layer) => ({ type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, fillcolor, layer, line: { width: 0 } });
  const events = data.events.filter(([timeS]) => inView([timeS, timeS]));
  return [
    ...data.stages.map(([from, to], i) => band(from, to, i % 2 ? "#56b4e914" : "#e69f0014", "below")),
    ...data.gaps_s.filter(inView).map(([from, to]) => band(from, to, "#88888866", "above")),
    ...(events.length > MOST_EVENT_LINES ? [] : events).map(([timeS]) => (
      { type: "line", yref: "paper", x0: timeS, x1: timeS, y0: 0, y1: 0.96, line: { color: COLOURS.event, width: 1, dash: "dot" } }
    )),
  ];
}

function stageNames(pixels) {
  return data.stages.flatMap(([start, end, name]) => {
    const [from, to] = [Math.max(start, view.from), Math.min(end, view.to)];
    const letters = Math.floor((pixels * (to - from)) / (view.to - view.from) / 8);
    return letters > 1 ? [{ x: (from + to) / 2, y: 0.8, text: plain(name, letters), showarrow: false, font: { size: 12 } }] : [];
  });
}

function draw() {
  const rows = panels();
  const width = Math.max($("plot").clientWidth, NARROWEST_PX);
  const pixels = width - MARGIN.l - MARGIN.r;
  const inner = rows.reduce((sum, row) => sum + row.height + PANEL_GAP_PX, -PANEL_GAP_PX);
  const legendPx = pixels < 500 ? 100 : pixels < 1100 ? 48 : 28;
  const layout = {
    width, height: inner + MARGIN.t + MARGIN.b + legendPx, font: FONT, hovermode: "closest",
    margin: { ...MARGIN, t: MARGIN.t + legendPx, autoexpand: false },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false, tracegroupgap: 0, maxheight: legendPx },
    // A finger has to scroll the page, so a touch screen zooms with the buttons.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { range: [view.from, view.to], anchor: "free", position: 0, title: { text: "seconds" }, zeroline: false, tickformat: "~f" },
    shapes: shapes(), annotations: stageNames(pixels),
  };
  const axes = {};
  const settings = {};
  let top = inner;
  rows.forEach((row, i) => {
    const number = i ? i + 1 : "";
    const domain = [Math.max(0, top - row.height) / inner, top / inner];
    axes[row.key] = `y${number}`;
    settings[row.key] = layout[`yaxis${number}`] = { domain, fixedrange: true, zeroline: false, showline: true, linecolor: "#888", title: { text: row.title }, ...row.axis };
    top -= row.height + PANEL_GAP_PX;
  });
  const traces = [...rateTraces(axes, view), silenceTrace(axes.events), eventTrace(axes.events, view)];
  ears.forEach((ear, i) => {
    const { peak, trace } = waveform(ear, view, pixels);
    const [wave, spectrum] = [`${ear.side} waveform`, `${ear.side} spectrogram`];
    settings[wave].range = [-1.7 * peak, 1.7 * peak];
    traces.push({ ...trace, yaxis: axes[wave] }, ...markTraces(axes[wave], peak, view, pixels, i === 0));
    traces.push({ ...spectrogram(ear, view, pixels, $("levelled").checked), yaxis: axes[spectrum] });
  });
  if (!ears.length) traces.push(...markTraces(axes.marks, 1, view, pixels, true));
  const digits = view.to - view.from < 10 ? 2 : 0;
  $("shown").value = `${view.from.toFixed(digits)} to ${view.to.toFixed(digits)} s`;
  $("place").value = (view.from + view.to) / 2 / data.duration_s;
  drawLearntBeat();
  return Plotly.react("plot", traces, layout, CONFIG);
}

// The newest that was learnt by the middle of the view, or else the first.
function drawLearntBeat() {
  if (!data.learnt_beats.length) return;
  const beat = data.learnt_beats.findLast(({ time_s: timeS }) => timeS <= (view.from + view.to) / 2) ?? data.learnt_beats[0];
  $("learnt-at").textContent = beat.time_s;
  const traces = beat.ears.map((y, i) => (
    { name: ears[i]?.side, y, x0: beat.first_s, dx: 1 / beat.rate_hz, mode: "lines", line: { color: [COLOURS.heart, COLOURS.strap][i] } }
  ));
  const layout = {
    width: $("learnt").clientWidth, height: 220, margin: MARGIN, font: FONT, dragmode: false,
    xaxis: { title: { text: "seconds from the beat" } }, yaxis: { title: { text: "share of its peak" } },
  };
  Plotly.react("learnt", traces, layout, CONFIG);
}

// Keeps the span's length where it can, and moves it inside the recording.
function show(from, to) {
  const length = Math.min(Math.max(to - from, NARROWEST_S), data.duration_s);
  const start = Math.min(Math.max((from + to - length) / 2, 0), data.duration_s - length);
  view = { from: start, to: start + length };
  history.replaceState(null, "", `#${view.from.toFixed(2)}-${view.to.toFixed(2)}`);
  return draw();
}

function move(shift, scale) {
  const length = view.to - view.from;
  const centre = view.from + length * (0.5 + shift);
  show(centre - (scale * length) / 2, centre + (scale * length) / 2);
}

function showAddress(hash) {
  const span = /^#(\d+\.?\d*)-(\d+\.?\d*)$/.exec(hash);
  return span ? show(Number(span[1]), Number(span[2])) : draw();
}

$("earlier").onclick = () => move(-0.5, 1);
$("later").onclick = () => move(0.5, 1);
$("in").onclick = () => move(0, 1 / 3);
$("out").onclick = () => move(0, 3);
$("all").onclick = () => show(0, data.duration_s);
$("place").oninput = () => move(($("place").value * data.duration_s - view.from) / (view.to - view.from) - 0.5, 1);
$("levelled")?.addEventListener("change", draw);
addEventListener("resize", () => $("plot").layout.width === $("plot").clientWidth || draw()); // a phone's bars change only the height
addEventListener("hashchange", () => showAddress(location.hash));
for (const link of document.querySelectorAll(".list a")) link.onclick = () => $("view").scrollIntoView();
showAddress(location.hash).then((plot) => {
  plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && show(change["xaxis.range[0]"], change["xaxis.range[1]"]));
  plot.on("plotly_doubleclick", () => show(0, data.duration_s));
});
