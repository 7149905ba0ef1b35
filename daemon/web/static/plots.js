// Draws with Plotly, in the colours of theme.css.

import { element } from "./format.js";

export const darkScheme = matchMedia("screen and (prefers-color-scheme: dark)");

export const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const channelsOf = (hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16));

export const faded = (hex, opacity) => `rgba(${channelsOf(hex)},${opacity})`;

export function seriesColour(index) {
  const colours = themed("series").split(/\s+/);
  return colours[index % colours.length];
}

/** For things in an order, such as couples along a tube. */
export function rampColour(index, count) {
  const stops = themed("ramp").split(/\s+/).map(channelsOf);
  const place = (count > 1 ? index / (count - 1) : 1) * (stops.length - 1);
  const low = Math.min(Math.floor(place), stops.length - 2);
  return `rgb(${stops[low].map((start, i) => Math.round(start + (stops[low + 1][i] - start) * (place - low)))})`;
}

/** Plotly reads tags and %{...} in its texts, so every name from a file passes through here. */
export const literal = (text) => String(text).replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

export function axis(title, options = {}) {
  return {
    title: { text: title, standoff: 6, font: { size: 11.5 } },
    gridcolor: themed("grid"),
    linecolor: themed("line"),
    showline: true,
    zeroline: false,
    automargin: true,
    ticklabelstandoff: 4,
    exponentformat: "none",
    ...options,
  };
}

/** A logarithmic axis with plain numbers at 1, 2 and 5, or at decades alone if it spans many. */
export function logAxis(title, values, options = {}) {
  const [low, high] = extent(values.filter((value) => value > 0)).map(Math.log10);
  const steps = high - low > 3.2 ? [1] : high - low > 0.8 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 6, 8];
  const tickvals = [];
  for (let power = Math.floor(low) - 1; power <= high + 1; power++) {
    tickvals.push(...steps.map((step) => Number(`${step}e${power}`)));
  }
  const ticktext = tickvals.map((value) => (value < 1e-3 || value >= 1e6 ? value.toExponential() : String(value)));
  return axis(title, { type: "log", ...(high - low > 0.3 && { tickvals, ticktext }), ...options });
}

export function extent(values) {
  const known = values.filter((value) => value != null);
  return known.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

/** `figure` is {data, layout}, or a text that says why there is nothing to draw. */
export function draw(node, figure, { simulated = false } = {}) {
  if (typeof figure === "string") {
    Plotly.purge(node);
    node.dataset.empty = figure;
    return;
  }
  delete node.dataset.empty;
  const layout = {
    margin: { l: 48, r: 10, t: 10, b: 36 },
    paper_bgcolor: themed("panel"),
    plot_bgcolor: themed("panel"),
    font: { family: themed("font"), size: 11, color: themed("muted") },
    hoverlabel: { bgcolor: themed("panel"), bordercolor: themed("faint"), font: { color: themed("ink"), size: 12 } },
    modebar: { bgcolor: "rgba(0,0,0,0)", color: themed("faint"), activecolor: themed("accent") },
    separators: ".",
    hovermode: "closest",
    showlegend: false,
    uirevision: "kept",
    ...figure.layout,
  };
  const isTouch = matchMedia("(pointer: coarse)").matches;
  if (isTouch) layout.dragmode = false; // a finger scrolls the page
  if (simulated) layout.annotations = [...(layout.annotations ?? []), simulatedMark()];
  Plotly.react(node, figure.data, layout, {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    showTips: false,
    displayModeBar: isTouch ? false : "hover",
    modeBarButtons: [["toImage", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: simulated ? "rigd-simulated" : "rigd" },
  });
}

/** Inside the plot, so that a saved picture says it too. */
function simulatedMark() {
  const font = { size: 9, color: faded(themed("simulated"), 0.75) };
  return { text: "SIMULATED", font, xref: "paper", yref: "paper", x: 1, y: 0, yshift: -36, showarrow: false };
}

/** Fills a legend with entries of [glyph, colour, label]. */
export function drawKey(node, entries) {
  const entry = ([glyph, colour, label]) => {
    const mark = element("b", {}, glyph);
    mark.style.color = colour;
    return element("span", {}, mark, label);
  };
  node.replaceChildren(...entries.map(entry));
}
