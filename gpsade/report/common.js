// What the other scripts share: the packed data, elements, numbers and charts. Users' text is never parsed as HTML.

const COLOURS = { line: "#1f77b4", band: "#1f77b433", answer: "#d62728", broken: "#e39a6f", plain: "#9aa4b1", ink: "#1c2430" };

const MOST_TICKS = 8;

const sequence = (count, each = (i) => i) => Array.from({ length: count }, (_, i) => each(i));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const byId = (id) => document.getElementById(id);
const pause = () => new Promise((resume) => setTimeout(resume));

function decoded(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64); // quicker, but new
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

async function inflated(id) {
  const stream = new Response(decoded(byId(id).textContent)).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// The inverse of `packed` in packing.py. Each array comes back flat, as a Float64Array.
async function unpacked(id) {
  const bytes = await inflated(id), start = bytes.indexOf(10) + 1, count = (bytes.length - start) / 8;
  const numbers = new Float64Array(count), own = new Uint8Array(numbers.buffer);
  for (let byte = 0, from = start; byte < 8; byte++) for (let i = 0; i < count; i++) own[8 * i + byte] = bytes[from++];
  return JSON.parse(new TextDecoder().decode(bytes.subarray(0, start)), (_, v) => (v?.$ ? numbers.subarray(...v.$) : v));
}

// Strings among the children become text nodes.
function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

const tableRow = (cells, kind = "td") => element("tr", {}, ...cells.map((cell) => element(kind, {}, cell)));

function menu(label, texts, chosen, changed) {
  const made = element("select", { ariaLabel: label, onchange: () => changed(made.selectedIndex) });
  made.append(...texts.map((text) => element("option", {}, text)));
  made.selectedIndex = chosen;
  return made;
}

const PREFIXES = ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], FIRST_POWER = -15;
const BARE = { 6: "meg", 9: "G", 12: "T" };
const suffix = (unit = "") => (["", "°", "%"].includes(unit) ? unit : ` ${unit}`);

// The twin of `shown` in units.py. `of` is a variable or an output, with its unit or its list of labels.
function quantity(of, value, digits = of.digits ?? 6) {
  if (of.labels) return of.labels[value] ?? "";
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "" : (value > 0 ? "inf" : "-inf") + suffix(of.unit);
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e").map(Number), power = 3 * Math.floor(exponent / 3);
  const prefix = of.prefixed ? PREFIXES[(power - FIRST_POWER) / 3] : undefined;
  const scaled = Number(`${mantissa}e${exponent - power}`);
  if (prefix !== undefined) return `${scaled} ${prefix}${of.unit}`;
  if (exponent >= -4 && exponent < 6) return Number(`${mantissa}e${exponent}`) + suffix(of.unit);
  return scaled + ((!of.unit && BARE[power]) || `e${power}`) + suffix(of.unit);
}

// A number as a reader types it, such as 4700, "4.7k" or "4.7 kΩ"; else NaN. A unit such as mm takes no second prefix.
function typed({ unit, prefixed }, text) {
  const bare = unit && text.trim().endsWith(unit) ? text.trim().slice(0, -unit.length) : text;
  const [, number, given] = /^\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(\S*)\s*$/i.exec(bare) ?? [];
  const at = PREFIXES.indexOf({ u: "µ", μ: "µ", K: "k", meg: "M" }[given] ?? given);
  return at < 0 || (given && unit && !prefixed) ? NaN : Number((number * 10 ** (FIRST_POWER + 3 * at)).toPrecision(15));
}

// Between a value and its place from 0 to 1, on a linear or a logarithmic scale.
function scale(low, high, log) {
  const [forward, back] = log ? [Math.log, Math.exp] : [Number, Number], width = forward(high) - forward(low);
  return {
    place: (value) => (width ? (forward(value) - forward(low)) / width : 0.5),
    value: (place) => (place === 0 ? low : place === 1 ? high : back(forward(low) + place * width)),
  };
}

// The least and the greatest of the finite values.
function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

// Plotly reads some HTML in its labels, so all of the users' text goes through here.
const literal = (text) => text.replace(/[&<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);

// The values to label, where Plotly's own choice won't do: on a logarithmic axis it crowds them, and drops their unit.
function ticks({ labels, log, bounds }) {
  if (labels) return sequence(labels.length).filter((i) => i % Math.ceil(labels.length / MOST_TICKS) === 0);
  const decades = log && bounds ? Math.log10(bounds[1] / bounds[0]) : 0;
  if (!(decades >= 1)) return null;
  const powers = sequence(121, (i) => (i - 60) * Math.ceil(decades / MOST_TICKS));
  return powers.flatMap((power) => (3 * decades < MOST_TICKS ? [1, 2, 5] : [1]).map((first) => Number(`${first}e${power}`)));
}

function axis(of, options = {}) {
  const title = { text: literal(of.name), standoff: 8 }, tickvals = ticks(of)?.filter(Number.isFinite);
  const format = of.prefixed ? { tickformat: ".7~s" } : { exponentformat: of.unit ? "power" : "SI", minexponent: 5 };
  const numbered = { ticksuffix: literal(of.prefixed ? of.unit : suffix(of.unit)), ...format };
  const labels = tickvals ? { tickvals, ticktext: tickvals.map((value) => literal(quantity(of, value, 6))) } : numbered;
  const look = { automargin: true, zeroline: false, gridcolor: "#edf0f4", showline: true, linecolor: "#c5ccd6" };
  return { title, type: of.log ? "log" : "linear", ...look, ...labels, ...options };
}

// A line across the chart where "x" or "y" has this value.
function rule(along, value) {
  const across = along === "x" ? "y" : "x", line = { color: COLOURS.ink, width: 1, dash: "dash" };
  const ends = { [`${along}0`]: value, [`${along}1`]: value, [`${across}0`]: 0, [`${across}1`]: 1 };
  return { type: "line", [`${across}ref`]: "paper", ...ends, line };
}

// Only SVG traces are used, as WebGL is often missing on a remote desktop.
function draw(chart, traces, layout, buttons = ["zoom2d", "pan2d", "autoScale2d", "toImage"]) {
  const look = {
    height: 380, margin: { l: 60, r: 12, t: 34, b: 44 }, hovermode: "closest",
    font: { family: "system-ui, sans-serif", size: 13, color: COLOURS.ink },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  const config = { responsive: true, displaylogo: false, showTips: false, modeBarButtons: [buttons] };
  return Plotly.react(chart, traces, { ...look, ...layout }, buttons.length ? config : { ...config, displayModeBar: false });
}
