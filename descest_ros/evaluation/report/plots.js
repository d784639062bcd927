// The time plots. Each is {title, height, draw(view), read(time)}: `draw` gives plotly.js its traces
// and y axes for the time in view, and `read` gives the values at a time as [colour, text].

const INK = "#1b2430", RED = "#cf2e2e", ORANGE = "#e8820c", GREY = "#8a94a3";
const LOOKS = {
  ok: ["#5dbb8a", "guaranteed"],
  outlier: [ORANGE, "guaranteed, with an outlier"],
  unbounded: ["#c9d0d9", "ok, but a state has no bound"],
  rejected: [ORANGE, "rejected by the gate"],
  recovering: ["#f2a9a4", "recovering"],
  inconsistent: [RED, "inconsistent"],
  missed: ["#6a1b9a", "ok, but the truth is outside"],
};
const UNPROVED = ["#9cc3e0", "ok, with no guarantee"];

const faded = (colour, opacity) =>
  `rgba(${[1, 3, 5].map(i => parseInt(colour.slice(i, i + 2), 16))},${opacity})`;
const labelled = ({name, unit}) => unit ? `${name} [${unit}]` : name;
const shown = run => run.estimators.filter(estimator => !estimator.hidden);
const isKnown = cell => !Number.isNaN(cell.low);
const isBounded = cell => Number.isFinite(cell.high - cell.low);
const clamp = (value, [low, high]) => Math.min(Math.max(value, low), high);
/** A range and as much again on each side: what lies beyond is drawn there, out of sight. */
const beyond = ([low, high]) => [2 * low - high, 2 * high - low];

function look(run, estimator, condition) {
  const name = run.conditions[condition];
  return name === "ok" && estimator.kind === "covariance" ? UNPROVED : LOOKS[name];
}

/** Lines or outlines, each a list of [x, y], as one trace. */
function trace(pieces, style) {
  const points = pieces.flatMap(piece => [...piece, [null, null]]);
  const [x, y] = [0, 1].map(axis => points.map(point => point[axis]));
  return {type: "scatter", mode: "lines", hoverinfo: "skip", x, y, ...style};
}

const area = (outlines, fillcolor, color = fillcolor, width = 0) =>
  trace(outlines, {fill: "toself", fillcolor, line: {color, width}});
const dots = (points, marker) => trace([points], {mode: "markers", marker});
const box = (left, right, low, high) =>
  [[left, low], [right, low], [right, high], [left, high], [left, low]];
const blocks = (found, low, high) => found.map(run => box(run[0].left, run.at(-1).right, low, high));

/** A line through each cell's extremes, with dots where the steps are far apart or stand alone. */
function curve(cells, range, color, {width = 1.3, dotted = 80, angle = false} = {}) {
  const pieces = [], limits = beyond(range);
  for (const run of runs(cells, isKnown)) {
    let last = NaN;
    for (const {time, low, high} of run) {
      const rising = !(Math.abs(last - high) < Math.abs(last - low));
      for (const value of low === high ? [low] : rising ? [low, high] : [high, low]) {
        if (Number.isNaN(last) || (angle && Math.abs(value - last) > Math.PI)) pieces.push([]);
        pieces.at(-1).push([time, clamp(value, limits)]);
        last = value;
      }
    }
  }
  const alone = pieces.filter(piece => cells.length <= dotted || piece[0][0] === piece.at(-1)[0]);
  const lines = pieces.filter(piece => piece.length > 1);
  return [trace(lines, {line: {color, width, simplify: false}}), dots(alone.flat(), {color, size: 3.5})];
}

/** A filled band where there is a bound, grey during a fault; hatching where there is none. */
function band(cells, faults, range, colour, crowded) {
  const limits = beyond(range);
  const edge = (run, side) =>
    [[run[0].left, run[0][side]], ...run.map(cell => [cell.time, cell[side]]),
      [run.at(-1).right, run.at(-1)[side]]].map(([time, value]) => [time, clamp(value, limits)]);
  const filled = (fault, tint) => area(
    runs(cells, (cell, k) => isBounded(cell) && faults[k].high === fault)
      .map(run => [...edge(run, "low"), ...edge(run, "high").reverse()]),
    faded(tint, crowded ? 0.08 : 0.22), faded(tint, crowded ? 0.7 : 0.45), 0.7);
  const open = runs(cells, cell => isKnown(cell) && !isBounded(cell)).map(run => ({
    left: run[0].left, right: run.at(-1).right,
    low: clamp(Math.min(...run.map(cell => cell.low)), limits),
    high: clamp(Math.max(...run.map(cell => cell.high)), limits),
  }));
  const hatching = {
    type: "bar", hoverinfo: "skip", opacity: 0.45,
    x: open.map(each => (each.left + each.right) / 2), width: open.map(each => each.right - each.left),
    base: open.map(each => each.low), y: open.map(each => each.high - each.low),
    marker: {
      color: "rgba(0,0,0,0)", line: {color: colour, width: 0.7},
      pattern: {shape: "/", fgcolor: colour, bgcolor: "rgba(0,0,0,0)", size: 9, solidity: 0.12},
    },
  };
  return [filled(0, colour), filled(1, GREY), hatching];
}

const valuesOf = cells => cells.flatMap(cell => [cell.low, cell.high]).filter(Number.isFinite);

function rangeOf(values) {
  if (!values.length) return [-1, 1];
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = Math.max(0.07 * (high - low), 1e-9 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

/** The edges of a band, without its few widest cells, as at a start: those may run off the plot. */
function usualEdges(cells) {
  const bounded = cells.filter(isBounded);
  const widths = Float64Array.from(bounded, cell => cell.high - cell.low).sort();
  const usual = widths[Math.floor(0.75 * widths.length)];
  return valuesOf(bounded.filter(cell => cell.high - cell.low <= 3 * usual));
}

/** Bands with their lines, and the truth on top. A layer is {colour, bounds, faults, line}. */
function bandPanel(layers, truth, angle) {
  const lines = valuesOf([...truth, ...layers.flatMap(layer => layer.line)]);
  // A band far wider than the narrowest must not flatten the others.
  const ranges = layers.map(layer => usualEdges(layer.bounds)).filter(edges => edges.length)
    .map(edges => rangeOf([...lines, ...edges]));
  const least = Math.min(...ranges.map(([low, high]) => high - low));
  const fitting = ranges.filter(([low, high]) => high - low <= 8 * least);
  const range = fitting.length
    ? [Math.min(...fitting.map(each => each[0])), Math.max(...fitting.map(each => each[1]))]
    : rangeOf(lines);
  const traces = [
    ...layers.flatMap(layer => band(layer.bounds, layer.faults, range, layer.colour, layers.length > 1)),
    ...[...layers].reverse().flatMap(layer => curve(layer.line, range, layer.colour, {angle})),
    ...curve(truth, range, INK, {width: 1, angle, dotted: 0}),
  ];
  return {traces, axis: {range}};
}

/** Sizes, on a logarithmic axis if they span more than two decades. A line is [colour, cells]. */
function sizePanel(lines, least = []) {
  const values = [...least, ...valuesOf(lines.flatMap(([, cells]) => cells))];
  const sorted = Float64Array.from(values.filter(value => value > 0)).sort();
  const top = sorted.at(-1) ?? 1, usual = sorted[sorted.length >> 2];
  const log = top > 100 * usual, bottom = Math.max(sorted[0], usual / 100);
  const range = log ? [bottom / 2, 2 * top] : [0, 1.1 * top];
  const drawn = value => log ? Math.max(value, bottom) : value;  // Infinity runs off the top.
  const traces = [...lines].reverse().flatMap(([colour, cells]) => curve(
    cells.map(cell => ({...cell, low: drawn(cell.low), high: drawn(cell.high)})), range, colour));
  const decades = Math.log10(range[1] / range[0]);
  const axis = log ? {type: "log", range: range.map(Math.log10), dtick: Math.ceil(decades / 3)} : {range};
  return {traces, axis};
}

function statusPlot(run) {
  const count = run.estimators.length, LANE = 15;
  return {
    title: "Status", height: LANE * count + 22, lanes: run.estimators.map(each => each.name),
    key: [...new Set(run.estimators.flatMap(estimator =>
      [...new Set(estimator.condition.high)].sort().map(condition => look(run, estimator, condition))))],
    draw(view) {
      const traces = run.conditions.flatMap((_, condition) => run.estimators.map((estimator, i) => {
        const cells = extremes(view.cells(estimator.time), estimator.condition);
        const [colour] = look(run, estimator, condition);
        const found = runs(cells, cell => cell.high === condition);
        // The outline keeps a single step visible.
        return area(blocks(found, count - i - 0.85, count - i - 0.15), colour, colour, 1);
      }));
      return [{traces, axis: {range: [0, count], visible: false}}];
    },
    read: time => run.estimators.map(estimator => {
      const [colour, text] = look(run, estimator, estimator.condition.high[nearest(estimator.time, time)]);
      return [colour, count > 1 ? `${estimator.name}: ${text}` : text];
    }),
  };
}

/** One state at a time, for one estimator, in words. */
function reading(run, estimator, place, time) {
  const {state, lower, upper, width} = estimator.states[place], {unit, angle} = run.states[place];
  const i = nearest(estimator.time, time), half = width.high[i];
  const shift = angle ? TURN * turnsOf(middle(state, i)) : 0;
  const [low, high] = [lower.low[i], upper.high[i]].map(value => figure(value - shift, half));
  const bound = low === "-∞" && high === "∞" ? "with no bound"
    : `in [${low}, ${high}], ±${figure(Number(half.toPrecision(3)))} ${unit}`;
  const doubt = estimator.fault.high[i] ? " (not guaranteed)" : "";
  return `${spread(state, i, shift, half)} ${unit} ${bound}${doubt}`;
}

function statePlot(run, place) {
  const {unit, angle} = run.states[place];
  const having = () => shown(run).filter(estimator => estimator.states[place]);
  const witness = run.estimators.find(estimator => estimator.states[place]?.truth);
  return {
    title: labelled(run.states[place]), height: 235, below: witness ? "minus truth" : "half-width",
    draw(view) {
      const values = [], errors = [], widths = [];
      for (const estimator of having()) {
        const cells = view.cells(estimator.time), series = estimator.states[place];
        const common = {colour: estimator.colour, faults: extremes(cells, estimator.fault)};
        const line = extremes(cells, series.state), bounds = extremes(cells, series.lower, series.upper);
        values.push(angle
          ? {...common, line: wrapped(line), bounds: wrapped(bounds, line)} : {...common, line, bounds});
        errors.push({
          ...common, line: extremes(cells, series.error), bounds: extremes(cells, series.below, series.above),
        });
        const width = extremes(cells, series.width);
        widths.push([estimator.colour, width.map(cell => isBounded(cell) ? cell : {...cell, low: NaN})]);
      }
      if (!witness) return [bandPanel(values, [], angle), sizePanel(widths)];
      const truth = extremes(view.cells(witness.time), witness.states[place].truth);
      const zero = truth.map(cell => isKnown(cell) ? {...cell, low: 0, high: 0} : cell);
      return [bandPanel(values, angle ? wrapped(truth) : truth, angle), bandPanel(errors, zero, false)];
    },
    read(time) {
      const rows = having().map(estimator => {
        const name = run.estimators.length > 1 ? `${estimator.name}: ` : "";
        return [estimator.colour, name + reading(run, estimator, place, time)];
      });
      if (!witness) return rows;
      const {truth, state, width} = witness.states[place], i = nearest(witness.time, time);
      const shift = angle ? TURN * turnsOf(middle(state, i)) : 0;
      return [[INK, `truth ${spread(truth, i, shift, width.high[i])} ${unit}`], ...rows];
    },
  };
}

/** One signal or a family of them, with marks on the samples that an estimator named. */
function signalPlot(run, {time, signals}, {name, input, signals: places}, marked) {
  const family = places.length > 1;
  // Golden-angle steps keep neighbours apart, however many there are.
  const members = places.map((place, k) => ({
    ...signals[place], place, colour: family ? `hsl(${(205 + 137.5 * k) % 360},55%,45%)` : "#46566b",
  }));
  const visible = () => members.filter(member => !member.hidden && member.values);
  const marksOf = ({place}) => !marked ? []
    : shown(run).flatMap(estimator => estimator.marks.filter(([signal]) => signal === place));
  return {
    title: labelled({name, unit: members[0].unit}) + (input ? " (input)" : ""),
    height: family ? 230 : 120, choices: family ? members : [],
    draw(view) {
      const cells = view.cells(time), found = visible().map(member => extremes(cells, member.values));
      const range = rangeOf(valuesOf(found.flat()));
      const traces = visible().flatMap(({colour, angle}, k) =>
        curve(found[k], range, colour, {width: 1, dotted: family ? 120 : 300, angle}));
      const marks = visible().flatMap(marksOf).filter(([, t]) => view.from <= t && t <= view.to);
      const points = wanted => marks.filter(([, , , fault]) => fault === wanted)
        .map(([, t, value]) => [t, clamp(value, range)]);
      traces.push(
        dots(points(false), {symbol: "circle-open", size: 9, color: ORANGE, line: {width: 2}}),
        dots(points(true), {symbol: "x", size: 8, color: RED}));
      return [{traces, axis: {range}}];
    },
    read(t) {
      const i = nearest(time, t);
      const rows = visible().filter(member => !Number.isNaN(member.values.low[i])).map(member => {
        const mark = marksOf(member).find(([, when]) => nearest(time, when) === i);
        const note = !mark ? "" : mark[3] ? " (in conflict)" : " (set aside)";
        const text = `${spread(member.values, i)} ${member.unit}${note}`;
        return [member.colour, family ? `${member.name} ${text}` : text];
      });
      if (rows.length) return rows;
      const [{values, unit}] = members;
      const k = family || !values ? -1 : values.low.subarray(0, i).findLastIndex(Number.isFinite);
      const last = k < 0 ? "" : `; the last was ${spread(values, k)} ${unit} at ${figure(time.high[k])} s`;
      return [[GREY, `no sample${last}`]];
    },
  };
}

function statisticPlot(estimator) {
  const guarantees = estimator.kind !== "covariance";
  return {
    title: estimator.name, height: 110,
    draw(view) {
      const cells = extremes(view.cells(estimator.time), estimator.statistic);
      const panel = sizePanel([[estimator.colour, cells]], guarantees ? [1] : []);
      const limit = trace([[[view.from, 1], [view.to, 1]]], {line: {color: RED, width: 1, dash: "dash"}});
      return [{...panel, traces: guarantees ? [...panel.traces, limit] : panel.traces}];
    },
    read: time => [[estimator.colour, spread(estimator.statistic, nearest(estimator.time, time))]],
  };
}
