// What the page knows, built up from the daemon's frames.

export const model = {
  meta: null,
  layout: null,
  state: null,
  reading: null,
  saturation: [], // for each stage, at its two ends
  estimate: null, // the latest provisional reduction
  trend: null,
  results: new Map(),
  events: [],
  frameAt: null, // both by this browser's clock: simulated stamps run ahead of real time
  heardAt: null, // when the rig last reported to the daemon's web server
  aheadMs: -Infinity, // how far the daemon's clock is ahead of this browser's
  closed: false,
  lost: false,
  stage: 0,
  chosen: null, // a finished point that is shown in place of the live profile: {point, stages}
  last: null, // likewise the last measured point, once the run has ended
  spanS: 3600,
  picked: [], // the keys of the channels that the trends show, in place of the usual ones
};

const ENDED = ["finished", "aborted", "stopped"];

export const hasEnded = () => ENDED.includes(model.state?.state);
export const isRunning = () => model.state?.run != null && !hasEnded();
export const currentStage = () => model.layout.stages[model.stage];
export const stageResults = () => [...model.results.values()].filter((result) => result.stage === currentStage().name);

/** Without those that a redo has replaced. One that was skipped replaces nothing. */
export function latestResults() {
  const results = stageResults();
  const earlier = new Map(results.map((result) => [result.point, result.replaces]));
  const replaced = new Set();
  for (const redo of results.filter((result) => result.status !== "skipped")) {
    for (let point = redo.replaces; point && !replaced.has(point); point = earlier.get(point)) replaced.add(point);
  }
  return results.filter((result) => !replaced.has(result.point));
}

export const ageS = () => (Date.now() - model.heardAt) / 1000;

/** The chosen stage's latest provisional {point, result, profile}, unless the daemon has stopped making them. */
export function freshEstimate() {
  const isFresh = isRunning() && model.frameAt - model.estimate?.at < 1000 * (2.5 + model.meta.sample_period_s);
  return isFresh ? model.estimate.stages[model.stage] : null;
}

/** "connecting", "live", "stale", or "closed" once the daemon has said that it is ending. */
export function link() {
  if (!model.state) return "connecting";
  if (model.closed && !isRunning()) return "closed";
  const quietS = (Date.now() - model.frameAt) / 1000;
  const limitS = isRunning() ? Math.max(5, 3 * model.meta.sample_period_s) : Infinity;
  if (model.lost || quietS > 5) return hasEnded() ? "closed" : "stale";
  return model.closed || ageS() > limitS ? "stale" : "live";
}

/** The daemon stamped the frame at some time since `askedAt`, so a late frame moves nothing, and a clock that steps does. */
const aheadMs = (frame, askedAt) => Math.min(Math.max(model.aheadMs, frame.now_ms - Date.now()), frame.now_ms - askedAt);

export function absorb(frame, askedAt) {
  if (frame.meta) {
    if (frame.meta.run !== model.meta?.run) model.chosen = null;
    const walled = Math.max(0, frame.layout.stages.findIndex((stage) => stage.wall.length));
    if (!model.meta || model.stage >= frame.layout.stages.length) model.stage = walled;
    Object.assign(model, { meta: frame.meta, layout: frame.layout, results: new Map(), trend: null });
    Object.assign(model, { estimate: null, last: null });
  }
  Object.assign(model, {
    state: frame.state,
    reading: frame.reading ?? null,
    saturation: frame.t_sat_k ?? [],
    estimate: frame.estimate ? { stages: frame.estimate, at: Date.now() } : model.estimate,
    last: frame.last ?? model.last,
    events: frame.events ?? model.events,
    frameAt: Date.now(),
    aheadMs: aheadMs(frame, askedAt),
    heardAt: Date.now() - 1000 * frame.age_s,
    closed: Boolean(frame.closing),
    lost: false,
  });
  for (const result of frame.results ?? []) model.results.set(`${result.point} ${result.stage}`, result);
  if (frame.trend) extendTrend(frame.trend);
}

function extendTrend({ replace, columns }) {
  const before = replace ? null : model.trend;
  const joined = (key) => (before ? before[key].concat(columns[key]) : columns[key]);
  const times = joined("time_s");
  const first = times.findIndex((time) => time >= times.at(-1) - model.spanS);
  model.trend = Object.fromEntries(Object.keys(columns).map((key) => [key, joined(key).slice(first)]));
}
