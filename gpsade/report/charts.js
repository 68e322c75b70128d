// The charts of the runs: progress, the front and parallel coordinates. And a fit's curves with their residuals.

const MOST_MARKS = 2000, MOST_LINES = 400, MOST_AXES = 10; // more would be slow, and no clearer
const LEAST_SHARE = 0.1; // of those that each state gets, so that the few feasible designs aren't thinned away
const BEYOND_FRONT = 0.6; // how much of the plane around a front is shown at first, as a share of its extent
const GREY = "#5c6673", CURVES = [COLOURS.line, "#e07b00", "#2ca02c", "#9467bd", "#8c564b", "#17becf"];
const MARKS = {
  single: { name: "one run of a design", marker: { color: "#cdd5df", size: 4 } },
  infeasible: { name: "breaks a limit", marker: { color: COLOURS.broken, symbol: "x-thin", size: 6, line: { width: 1.3, color: COLOURS.broken } } },
  feasible: { name: "feasible", marker: { color: COLOURS.plain, size: 6 } },
  front: { name: "front", marker: { color: COLOURS.line, size: 8 } },
  answer: { name: "answer", marker: { color: COLOURS.answer, symbol: "star", size: 14 } },
};

const thinned = (rows, most) => (rows.length <= most ? rows : sequence(most, (i) => rows[Math.floor((i * rows.length) / most)]));

// For each state, the designs within the brushed ranges: an even sample, if they are too many.
function byState(runs, most, usable = () => true) {
  const rows = runs.matching(runs.all).filter((row) => usable(row) && runs.mark(row) in MARKS);
  const groups = Object.keys(MARKS).map((state) => {
    const own = rows.filter((row) => runs.mark(row) === state);
    const share = ["front", "answer"].includes(state) ? 1 : Math.max(own.length / rows.length, LEAST_SHARE);
    return [state, thinned(own, Math.ceil(most * share))];
  });
  const drawn = groups.reduce((sum, [, own]) => sum + own.length, 0);
  const note = drawn < rows.length ? `An even sample of ${drawn} of the ${rows.length} points is drawn. ` : "";
  return [groups.filter(([, own]) => own.length), note];
}

function marks(runs, x, y) {
  const usable = (row) => Number.isFinite(x[row]) && Number.isFinite(y[row]);
  const points = (rows) => ({ mode: "markers", x: rows.map((row) => x[row]), y: rows.map((row) => y[row]) });
  const [groups, note] = byState(runs, MOST_MARKS, usable);
  const traces = groups.map(([state, rows]) => (
    { ...points(rows), ...structuredClone(MARKS[state]), customdata: rows, text: rows.map((row) => runs.name(row)), hoverinfo: "text" }));
  const ring = { symbol: "circle-open", size: 20, color: COLOURS.ink, line: { width: 2 } };
  const picked = points([runs.picked].filter((row) => row !== null && row !== runs.answer && usable(row)));
  return [[...traces, { ...picked, marker: ring, hoverinfo: "skip", showlegend: false }], note];
}

// Draws a chart, and again whenever a run is picked or a range brushed. `make` gives its traces, layout and note.
async function follow(place, runs, make, buttons) {
  const chart = element("div", { className: "chart" }), note = element("p", { className: "note" });
  const card = place.nextElementSibling, rowOf = (event) => event.points[0]?.customdata;
  const update = () => {
    const [traces, layout, text] = make();
    note.textContent = text;
    showRun(card, runs);
    return draw(chart, traces, layout, buttons);
  };
  place.append(chart, note);
  await update();
  chart.on("plotly_hover", (event) => showRun(card, runs, rowOf(event)));
  chart.on("plotly_unhover", () => showRun(card, runs));
  chart.on("plotly_click", (event) => runs.pick(rowOf(event)));
  for (const change of ["pick", "brush"]) runs.addEventListener(change, update);
  return { chart, update };
}

// An axis for the best values and those near them. Early runs may be so far off that the rest would shrink to a dot.
function framed(column, best, every, beyond) {
  const [low, high] = extent(best), log = low > 0 && high > 30 * low, along = scale(low, high, log);
  if (!(low < high)) return axis({ bounds: extent(every), ...column });
  const [first, last] = extent([0, 1, ...every.map(along.place).filter((place) => Math.abs(place - 0.5) <= 0.5 + beyond)]);
  const range = [first - 0.05 * (last - first), last + 0.05 * (last - first)].map(along.value);
  return axis({ ...column, log, bounds: range }, { range: log ? range.map(Math.log10) : range });
}

function showProgress(place, runs) {
  const [objective, ...others] = runs.of("objective"), { x, y } = runs.progress;
  const name = runs.toleranced ? "best so far, ignoring tolerances" : "best so far";
  const line = { x, y, mode: "lines", name, line: { color: COLOURS.line, shape: "hv" }, hoverinfo: "skip" };
  return follow(place, runs, () => {
    const layout = { xaxis: axis({ name: "evaluations" }), uirevision: "kept", showlegend: true };
    if (!others.length) {
      const [traces, note] = marks(runs, runs.numbers, objective.values);
      const yaxis = framed(objective, y, objective.values, 0.15);
      return [[...traces, line], { ...layout, yaxis }, note];
    }
    const reached = (number, row) => (runs.onFront(row) ? y[x.findLastIndex((at) => at <= number)] : NaN);
    const [traces, note] = marks(runs, runs.numbers, runs.numbers.map(reached));
    return [[line, ...traces], { ...layout, yaxis: axis({ name: "share of the final hypervolume" }) }, note];
  });
}

async function showFront(place, runs) {
  const columns = runs.of("objective", "limited", "output", "variable"), chosen = columns.slice(0, 2);
  const best = runs.all.filter((row) => runs.onFront(row));
  const names = columns.map((column) => column.name + (["", " (min)"][column.sign ?? 0] ?? " (max)"));
  const menus = ["Across", "Up"].map((label, i) =>
    element("label", {}, `${label} `, menu(label, names, i, (at) => view.update((chosen[i] = columns[at])))));
  place.append(element("p", { className: "controls" }, ...menus));
  const view = await follow(place, runs, () => {
    const [traces, note] = marks(runs, chosen[0].values, chosen[1].values);
    const [xaxis, yaxis] = chosen.map((column) => {
      const values = (rows) => Array.from(rows, (row) => column.values[row]);
      return framed({ ...column, name: names[columns.indexOf(column)] }, values(best), values(runs.all), BEYOND_FRONT);
    });
    const shapes = chosen.flatMap((column, i) => (column.limits ?? []).map((bound) => rule("xy"[i], bound)));
    return [traces, { xaxis, yaxis, shapes, height: 440, uirevision: chosen.map((c) => columns.indexOf(c)).join() }, note];
  });
}

// Each axis is drawn from 0 to 1 at a whole number of x, and a brush is Plotly's box selection along one of them.
async function showParallel(place, runs) {
  const ends = (column) => extent([...column.values, ...(column.limits ?? []), ...(column.bounds ?? [])]);
  const varies = (column) => ends(column).reduce((low, high) => low < high);
  const columns = runs.of("variable", "objective", "limited", "output").filter(varies);
  const judged = [...runs.of("limited"), ...runs.of("objective")];
  const outputs = (judged.length ? judged : runs.of("output")).filter(varies).slice(-MOST_AXES / 2);
  const chosen = [...runs.leading(MOST_AXES - outputs.length).filter(varies), ...outputs];
  const along = (column) => scale(...ends(column), column.log && ends(column)[0] > 0);
  const swap = (i) => (at) => {
    const [old] = chosen.splice(i, 1, columns[at]);
    runs.brush(old);
  };
  const menus = chosen.map((column, i) => menu(`Axis ${i + 1}`, columns.map((own) => own.name), columns.indexOf(column), swap(i)));
  const brushes = element("p", { className: "controls", id: "brushes" });
  place.append(element("div", { className: "axes" }, ...menus));

  function lines(rows, scales) {
    const y = rows.flatMap((row) => [...chosen.map((column, i) => scales[i].place(column.values[row])), NaN]);
    const customdata = rows.flatMap((row) => sequence(chosen.length + 1, () => row));
    return { mode: "lines", x: y.map((_, i) => i % (chosen.length + 1)), y, customdata, text: customdata.map((row) => runs.name(row)), hoverinfo: "text" };
  }

  const { chart } = await follow(place, runs, () => {
    const scales = chosen.map(along), [groups, note] = byState(runs, MOST_LINES), shapes = [], annotations = [];
    const traces = groups.map(([state, rows]) => {
      const { name, marker } = MARKS[state], width = { answer: 2.5, front: 1.2 }[state] ?? 0.8;
      return { ...lines(rows, scales), name, opacity: state === "answer" ? 1 : 0.55, line: { color: marker.color, width, simplify: false } };
    });
    // Plotly selects only on a chart that has marks.
    traces.push({ x: [0], y: [-1], mode: "markers", hoverinfo: "skip", showlegend: false });
    if (runs.picked !== null && runs.picked !== runs.answer) {
      traces.push({ ...lines([runs.picked], scales), name: "picked", line: { color: COLOURS.ink, width: 2.5 } });
    }
    chosen.forEach((column, x) => {
      const { place, value } = scales[x], range = runs.brushes.get(column)?.map((end) => clamp(place(end), 0, 1));
      const box = (half, y0, y1) => ({ x0: x - half, x1: x + half, y0, y1 });
      shapes.push({ type: "line", ...box(0, 0, 1), line: { color: COLOURS.ink, width: 1 } });
      for (const at of (column.limits ?? []).map(place)) shapes.push({ type: "line", ...box(0.14, at, at), line: { width: 3 } });
      if (range) shapes.push({ type: "rect", ...box(0.07, ...range), fillcolor: "#f2c23088", line: { width: 1 } });
      const label = (y, options) => annotations.push({ x, y: place(y), text: literal(quantity(column, y, 3)), showarrow: false, font: { size: 11 }, ...options });
      [0, 1].forEach((end) => label(value(end), { yanchor: end ? "bottom" : "top" }));
      if (column.labels?.length < 9) for (let i = 1; i < value(1); i++) label(i, { xanchor: "left", bgcolor: "#ffffffcc" });
    });
    brushes.replaceChildren(...[...runs.brushes].map(([column, [low, high]]) => element("button", { onclick: () => runs.brush(column) },
      `${column.name} from ${quantity(column, low, 4)} to ${quantity(column, high, 4)} ✕`)));
    const hidden = (range) => ({ range, visible: false });
    return [traces, {
      xaxis: hidden([-0.5, chosen.length - 0.5]), yaxis: hidden([-0.08, 1.08]), shapes, annotations, selections: [], showlegend: true,
      dragmode: "select", selectdirection: "d", // or Plotly would widen a straight drag to the whole chart
      margin: { l: 0, r: 0, t: 0, b: 30 }, legend: { orientation: "h", x: 0, y: 0, yanchor: "top" },
    }, note];
  }, []);
  place.append(brushes);
  chart.on("plotly_selected", (event) => {
    if (!event?.range) return;
    const column = chosen[clamp(Math.round((event.range.x[0] + event.range.x[1]) / 2), 0, chosen.length - 1)];
    const [low, high] = extent(event.range.y).map((place) => along(column).value(clamp(place, 0, 1)));
    setTimeout(() => runs.brush(column, column.labels ? [Math.ceil(low), Math.floor(high)] : [low, high]));
  });
}

// Of curves that lie end to end, a function for each that takes its entries from an array, in the order of x.
function parts({ x, curves = 1 }) {
  return sequence(curves, (curve) => {
    const length = x.length / curves, places = sequence(length, (i) => curve * length + i).filter((i) => !Number.isNaN(x[i]));
    places.sort((a, b) => x[a] - x[b]);
    return (values) => places.map((i) => values[i]);
  });
}

function measurements({ x, measured, sigma }, part, color) {
  const error_y = sigma && x.length <= MOST_LINES ? { array: part(sigma), thickness: 0.8, width: 0, color } : {};
  const mode = x.length > MOST_MARKS ? "lines" : "markers";
  return { x: part(x), y: part(measured), error_y, name: "measured", mode, marker: { color, size: 5 }, line: { color, width: 1 } };
}

function showFit(place, fit) {
  const { x, found, measured, sigma, curves, names } = fit, chart = element("div", { className: "chart" });
  const residuals = found.map((value, i) => (value - measured[i]) / (sigma?.[i] ?? 1));
  const traces = parts(fit).flatMap((part, i) => {
    const color = CURVES[i % CURVES.length], own = { x: part(x), line: { color }, marker: { color, size: 5 }, legendgroup: i };
    return [
      { ...measurements(fit, part, curves > 1 ? color : GREY), ...(curves > 1 && { legendgroup: i, showlegend: false }) },
      { ...own, y: part(found), name: literal(names[i] ?? "fitted"), mode: x.length < 3 * curves ? "markers" : "lines" },
      { ...own, y: part(residuals), yaxis: "y2", name: "residual", mode: x.length > MOST_MARKS ? "lines" : "markers", showlegend: false },
    ];
  });
  const band = { type: "rect", xref: "paper", yref: "y2", x0: 0, x1: 1, y0: -2, y1: 2, fillcolor: "#9aa4b122", line: { width: 0 }, layer: "below" };
  const residual = sigma ? { name: "residual", unit: "σ" } : { ...fit, name: "residual", log: false };
  place.append(chart);
  return draw(chart, traces, {
    height: 460, shapes: sigma ? [band] : [], xaxis: axis({ ...fit.along, log: fit.log, bounds: extent(x) }, { anchor: "y2" }),
    yaxis: axis({ ...fit, log: false }, { domain: [0.36, 1] }), yaxis2: axis(residual, { domain: [0, 0.3], zeroline: true }),
  });
}
