// The buttons and forms that send commands.

import { byId, element, setText } from "./format.js";
import { hasEnded, isRunning, model } from "./model.js";

const ANSWER_MS = 4000;
const PATIENCE_MS = 12000;
let answerTimer;
let asked = null; // the reading that a person was last asked to type in

/** The form stays through the average, so that a wrong reading can be typed again. */
function showEntry(status) {
  const { state, meta } = model;
  if (state.needs_entry && (state.needs_entry !== asked?.channel || state.point !== asked?.point)) {
    byId("entry-value").value = "";
    setText("entry-note", "");
  }
  if (state.needs_entry) asked = { channel: state.needs_entry, point: state.point };
  else if (!["waiting", "averaging", "zeroing"].includes(state.state) || state.point !== asked?.point) asked = null;
  byId("entry").hidden = !asked || !meta.commands;
  byId("enter").disabled = status !== "live";
  setText("entry-name", asked?.channel ?? "");
}

export function showControls(status) {
  const { state, meta } = model;
  const isPaused = state.state === "paused";
  const offered = {
    pause: !isPaused,
    resume: isPaused,
    confirm: state.needs_confirm,
    clear: state.state === "tripped",
    park: true,
    skip: true,
    abort: true,
    acknowledge: state.alarm != null,
    redo: isRunning() && model.chosen != null,
    add: isRunning() && state.manual_left_s == null,
  };
  const possible = {
    pause: !hasEnded() && state.state !== "tripped",
    park: isRunning(),
    skip: isRunning() && state.point != null,
    abort: isRunning() || (isPaused && state.queued > 0),
  };
  for (const [verb, isOffered] of Object.entries(offered)) {
    const isReachable = status === "live" || (verb === "abort" && !model.closed); // an abort is always worth a try
    byId(verb).hidden = !meta.commands || !isOffered;
    byId(verb).disabled = !isReachable || !(possible[verb] ?? true);
  }
  byId("no-commands").hidden = Boolean(meta.commands);
  byId("note-form").hidden = !meta.commands || !(meta.serves || isRunning());
  byId("note").disabled = status !== "live";
  showEntry(status);
}

/** The run and the point are those on the screen, so that a late click cannot hit the next one. */
function commandFor(verb) {
  const { run, point } = model.state;
  return { command: verb, run, ...(["skip", "confirm", "enter"].includes(verb) && { point }) };
}

/** But for an abort, it expires by the daemon's clock before this page gives up on it. */
export async function send(command, { isQuiet = false } = {}) {
  const expires = Date.now() + model.aheadMs + PATIENCE_MS - 2000;
  if (command.command !== "abort") command = { ...command, expires };
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(command) };
  let answer;
  try {
    const response = await fetch("api/command", { ...request, signal: AbortSignal.timeout(PATIENCE_MS) });
    answer = response.ok ? await response.json() : { reason: await response.text() };
  } catch {
    answer = { reason: "the daemon did not answer" };
  }
  if (isQuiet) return answer;
  const isAccepted = answer.status === "accepted";
  byId("answer").className = isAccepted ? "" : "alarm";
  setText("answer", isAccepted ? answer.reason : `${command.command}: ${answer.reason}`);
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => setText("answer", ""), isAccepted ? ANSWER_MS : 4 * ANSWER_MS);
  return answer;
}

function askForPoint() {
  const { meta, state } = model;
  const field = (name, input) => element("label", {}, name, Object.assign(input, { name }));
  const options = meta.sections.map((name) => element("option", { value: name, selected: name === state.section }, name));
  const target = ({ target }) => field(target, element("input", { autocomplete: "off", spellcheck: false }));
  byId("add-fields").replaceChildren(field("section", element("select", {}, ...options)), ...meta.outputs.map(target));
  setText("add-note", "");
  const command = commandFor("add");
  byId("add-form").onsubmit = async (event) => {
    event.preventDefault();
    byId("add-send").disabled = true;
    const given = [...new FormData(event.target)].filter(([, value]) => value.trim());
    const answer = await send({ ...command, points: [Object.fromEntries(given)] });
    byId("add-send").disabled = false;
    if (answer.status === "accepted") byId("adding").close();
    else setText("add-note", answer.reason);
  };
  byId("adding").showModal();
}

export function bindControls() {
  byId("add").onclick = askForPoint;
  byId("add-cancel").onclick = () => byId("adding").close();
  byId("redo").onclick = () => send({ ...commandFor("redo"), point: model.chosen.point });
  for (const verb of ["pause", "park", "resume", "skip", "confirm", "clear", "acknowledge"]) {
    byId(verb).onclick = (click) => click.detail < 2 && send(commandFor(verb)); // a double click is one command
  }
  byId("entry").onsubmit = async (event) => {
    event.preventDefault();
    const answer = await send({ ...commandFor("enter"), channel: asked.channel, value: byId("entry-value").value });
    const isAccepted = answer.status === "accepted";
    byId("entry-note").className = isAccepted ? "" : "alarm";
    setText("entry-note", isAccepted ? `${answer.reason}. If that is wrong, type it again.` : answer.reason);
  };
  byId("note-form").onsubmit = async (event) => {
    event.preventDefault();
    const answer = await send({ command: "note", text: byId("note-text").value });
    if (answer.status === "accepted") byId("note-text").value = "";
  };
  byId("abort").onclick = () => {
    const command = commandFor("abort");
    byId("really").onclick = () => send(command);
    byId("sure").showModal();
  };
}
