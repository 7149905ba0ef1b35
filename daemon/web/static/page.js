// Listens to the daemon, and redraws what has changed.

import { showResults, showTrend, showWall } from "./charts.js";
import { bindControls } from "./commands.js";
import { suitsLogAxis } from "./figures.js";
import { byId, element, setText } from "./format.js";
import { bindLibrary, showLibrary } from "./library.js";
import { bindManual } from "./manual.js";
import { absorb, currentStage, model } from "./model.js";
import { darkScheme } from "./plots.js";
import { buildMatrix, showEvents, showMatrix, showProgress, showTable } from "./points.js";
import { showLink, showStatus } from "./status.js";
import { offerChannels } from "./strips.js";

const SPANS = [
  ["10 min", 600],
  ["1 h", 3600],
  ["6 h", 21600],
  ["Run", Infinity],
];
const FRAME_MS = 500;
const RETRY_MS = 2000;
const SILENT_MS = 15000;
const MOST_REST_MS = 1500;

const views = {
  matrix: showMatrix,
  table: showTable,
  events: showEvents,
  wall: () => showWall(isLog),
  trend: showTrend,
  results: showResults,
};
const due = new Set();
let isLog = false;
let restUntil = 0;
let name;

/** A hidden tab draws nothing, and a slow PC rests for twice as long as it drew, so that its buttons still answer. */
function redraw(...names) {
  if (!due.size) setTimeout(() => requestAnimationFrame(drawDue), restUntil - performance.now());
  for (const name of names) due.add(name);
}

function drawDue() {
  const names = [...due];
  due.clear();
  const start = performance.now();
  for (const name of names) views[name]();
  restUntil = performance.now() + Math.min(MOST_REST_MS, 2 * (performance.now() - start));
}

const redrawAll = () => model.meta && redraw(...Object.keys(views));

/** Starts afresh, under a new name by which the daemon knows what this page has been sent. */
async function connect() {
  const mine = (name = Math.random().toString(36).slice(2));
  let wait = FRAME_MS;
  while (name === mine && wait === FRAME_MS) {
    const askedAt = Date.now();
    const frame = await fetchFrame(mine);
    if (name !== mine) return;
    if (frame) take(frame, askedAt);
    else model.lost = true;
    if (!frame || frame.closing) wait = model.closed ? 5 * RETRY_MS : RETRY_MS; // the next run may be served here too
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
  if (name === mine) connect();
}

async function fetchFrame(page) {
  try {
    const options = { cache: "no-store", signal: AbortSignal.timeout(SILENT_MS) };
    const keys = model.picked.map((key) => `&key=${encodeURIComponent(key)}`).join("");
    const response = await fetch(`page/frame?page=${page}&span=${model.spanS}${keys}`, options);
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function take(frame, askedAt) {
  const before = { ...model };
  absorb(frame, askedAt);
  if (frame.meta) {
    buildMatrix(choose);
    if (JSON.stringify(before.layout) !== JSON.stringify(model.layout)) offerStages();
    if (JSON.stringify(before.meta?.channels) !== JSON.stringify(model.meta.channels)) offerChannels(connect);
    redrawAll();
  }
  showStatus();
  showProgress();
  showLibrary();
  const moved = frame.state.point !== before.state?.point || frame.state.state !== before.state?.state;
  if (frame.results) redraw("matrix", "table", "results");
  if (frame.events) redraw("events", "trend");
  if (frame.trend) redraw("trend");
  if (moved) redraw("matrix");
  if (moved || frame.last || frame.estimate || frame.reading?.seq !== before.reading?.seq) redraw("wall");
}

/** Shows a finished point's profile; choosing it again, or null, goes back to the live one. */
async function choose(point) {
  try {
    const isNew = point != null && point !== model.chosen?.point;
    const { stages } = isNew ? await (await fetch(`page/points/${point}`)).json() : { stages: [] };
    model.chosen = stages.length ? { point, stages } : null;
    redraw("wall", "matrix");
    showLink();
  } catch {
    setText("wall-note", `the daemon does not answer; point ${point} is in the run's report`);
  }
}

/** A row of buttons of which one is pressed. `options` are [label, value]. */
function offer(id, options, pressed, pick) {
  const button = ([label, value]) => {
    const onclick = () => {
      offer(id, options, value, pick);
      pick(value);
    };
    return element("button", { ariaPressed: String(value === pressed), onclick }, label);
  };
  byId(id).replaceChildren(...options.map(button));
  byId(id).hidden = options.length < 2;
}

function offerStages() {
  offer(
    "stages",
    model.layout.stages.map((stage, i) => [stage.name, i]),
    model.stage,
    (stage) => {
      model.stage = stage;
      showStatus();
      redrawAll();
    },
  );
  isLog = suitsLogAxis(currentStage());
  offer(
    "scales",
    [
      ["Linear", false],
      ["Log", true],
    ],
    isLog,
    (value) => {
      isLog = value;
      redraw("wall");
    },
  );
}

offer("spans", SPANS, model.spanS, (seconds) => {
  model.spanS = seconds;
  connect();
});
byId("back").onclick = () => choose(null);
addEventListener("resize", () => model.meta && redraw("wall")); // which zone labels fit depends on the width
darkScheme.onchange = redrawAll;
bindControls();
bindManual();
bindLibrary();
setInterval(showLink, 500);
connect();
