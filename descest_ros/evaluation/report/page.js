// Puts the plots on the page, with one time range and one cursor for all of them.
// A plot is drawn only when it is near the screen, so eighty states cost no more than eight.

const MARGIN = {l: 110, r: 12, t: 2, b: 22, pad: 3}, PATH_MARGIN = {l: 56, r: 8, t: 4, b: 24};
const CONFIG = {displayModeBar: false, doubleClick: false, showTips: false, showAxisRangeEntryBoxes: false};
const AXIS = {gridcolor: "#edf0f4", zeroline: false, exponentformat: "e", automargin: false};
const LAYOUT = {
  showlegend: false, hovermode: false, barmode: "overlay",
  font: {family: "system-ui, sans-serif", size: 11, color: "#5b6675"},
};

/** A new element. Strings among its children become text, never markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const byId = id => document.getElementById(id);
const swatch = colour => element("i", {className: "swatch", style: `background:${colour}`});
const keyed = rows => rows.map(([colour, text]) => element("span", {}, swatch(colour), text));

class Page {
  constructor(run) {
    this.run = run;
    const times = [run.samples, ...run.estimators].map(each => each.time);
    this.whole = [
      Math.min(...times.map(time => time.low[0])) - run.period / 2,
      Math.max(...times.map(time => time.high.at(-1))) + run.period / 2,
    ];
    this.range = this.whole;
    this.figures = new Map();  // By element.
    this.observer = new IntersectionObserver(entries => {
      for (const entry of entries) this.figures.get(entry.target).near = entry.isIntersecting;
      this.drawNear();
    }, {rootMargin: "200px"});
    this.tip = document.body.appendChild(element("div", {id: "tip", hidden: true}));
  }

  /** Adds a figure, which has `draw()`, `point(time)` and `timeAt(event)`. */
  add(parent, figure, {title, height, choices = []}) {
    figure.graph = element("div", {className: "graph", style: `height:${height}px`});
    figure.frame = element("div", {className: "frame"}, figure.graph);
    figure.readout = element("span", {className: "readout"});
    const node = element("figure", {},
      element("figcaption", {}, element("b", {}, title), figure.readout),
      element("div", {className: "choices"}, ...this.switches(choices)), figure.frame);
    figure.frame.onmousemove = event => this.point(figure.timeAt(event), figure, event);
    figure.frame.onmouseleave = () => this.point(null);
    this.figures.set(node, Object.assign(figure, {title, stale: true}));
    this.observer.observe(parent.appendChild(node));
  }

  /** A button for each of some curves: a click shows it alone, and another shows all again. */
  switches(choices) {
    const buttons = choices.map(choice => element("button", {
      title: "Click to show this alone, or all again. Shift-click to add or remove it.",
      onclick: event => {
        const alone = choices.every(each => Boolean(each.hidden) === (each !== choice));
        if (event.shiftKey) choice.hidden = !choice.hidden;
        else for (const each of choices) each.hidden = !alone && each !== choice;
        buttons.forEach((button, k) => button.setAttribute("aria-pressed", !choices[k].hidden));
        this.redraw();
      },
    }, swatch(choice.colour), choice.name));
    return buttons;
  }

  zoom([from, to]) {
    const [start, stop] = this.whole;
    const length = clamp(to - from, [Math.min(2 * this.run.period, stop - start), stop - start]);
    const left = clamp((from + to - length) / 2, [start, stop - length]);
    this.range = length < stop - start ? [left, left + length] : this.whole;
    byId("whole").disabled = this.range === this.whole;
    this.redraw();
  }

  redraw() {
    for (const figure of this.figures.values()) figure.stale = true;
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => this.drawNear());
  }

  drawNear(all = false) {
    for (const figure of this.figures.values())
      if (figure.stale && (figure.near || all)) {
        figure.stale = false;
        figure.draw();
      }
  }

  /** Moves the cursor of every plot, and shows the values of the one under the mouse beside it. */
  point(time, source, event) {
    const steps = this.run.estimators[0].time;
    if (time !== null) time = middle(steps, nearest(steps, time));
    for (const figure of this.figures.values())
      if (figure.near || time === null) figure.point(time);
    this.tip.hidden = time === null || event.buttons > 0;
    if (this.tip.hidden) return;
    const digits = Math.max(3, Math.ceil(-Math.log10(this.run.period)));
    this.tip.replaceChildren(element("b", {}, `${time.toFixed(digits)} s`), ...keyed(source.read(time)));
    const {offsetWidth: width, offsetHeight: height} = this.tip, GAP = 16;
    const fits = event.clientX + width + 2 * GAP < innerWidth;
    this.tip.style.left = `${Math.max(event.clientX + (fits ? GAP : -GAP - width), 0)}px`;
    this.tip.style.top = `${Math.max(Math.min(event.clientY + GAP, innerHeight - height), 0)}px`;
  }
}

class TimeFigure {
  constructor(page, parent, plot) {
    Object.assign(this, {page, plot, read: plot.read});
    page.add(parent, this, plot);
    this.graph.classList.add("time");
    this.cursor = this.frame.appendChild(element("div", {className: "cursor", hidden: true}));
    (plot.lanes ?? []).forEach((name, i) => this.frame.append(
      element("div", {className: "lane", style: `top:${MARGIN.t + 15 * i}px`}, name)));
    this.point(null);
    this.frame.addEventListener("wheel", event => {
      if (!event.ctrlKey) return;  // A pinch counts as Ctrl too; a plain wheel scrolls the page.
      event.preventDefault();
      const pivot = this.timeAt(event), factor = Math.exp(clamp(event.deltaY, [-40, 40]) / 100);
      if (pivot !== null) page.zoom(page.range.map(time => pivot + factor * (time - pivot)));
    }, {passive: false});
  }

  get width() {
    return Math.max(this.frame.clientWidth - MARGIN.l - MARGIN.r, 1);
  }

  timeAt(event) {
    const share = (event.clientX - this.frame.getBoundingClientRect().left - MARGIN.l) / this.width;
    const [from, to] = this.page.range;
    return 0 <= share && share <= 1 ? from + share * (to - from) : null;
  }

  point(time) {
    const [from, to] = this.page.range;
    this.cursor.hidden = time === null || time < from || time > to;
    this.cursor.style.left = `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${(time - from) / (to - from)})`;
    this.readout.replaceChildren(...keyed(time === null ? this.plot.key ?? [] : this.read(time)));
  }

  draw() {
    const {page, plot, graph} = this, [from, to] = page.range, first = !graph.data;
    const cells = time => cellsOf(time, page.range, this.width / 1.5, page.run.period);
    const [main, lower] = plot.draw({from, to, cells});
    const vertical = {...AXIS, type: "linear", fixedrange: true, nticks: 5};
    const layout = {
      ...LAYOUT, margin: {...MARGIN}, width: this.frame.clientWidth, height: plot.height,
      xaxis: {...AXIS, type: "linear", range: [from, to], ticksuffix: " s", anchor: lower ? "y2" : "y"},
      yaxis: {...vertical, domain: [lower ? 0.41 : 0, 1], ...main.axis},
    };
    const traces = [...main.traces];
    if (lower) {
      layout.yaxis2 = {...vertical, nticks: 4, domain: [0, 0.35], ...lower.axis};
      layout.annotations = [{
        text: plot.below, textangle: -90, showarrow: false, xref: "paper", yref: "paper",
        x: 0, y: 0.175, xshift: 8 - MARGIN.l, xanchor: "left", yanchor: "middle",
      }];
      traces.push(...lower.traces.map(each => ({...each, yaxis: "y2"})));
    }
    // An empty trace keeps each panel's axes, where there is nothing to draw.
    const frames = (lower ? ["y", "y2"] : ["y"]).map(yaxis => trace([], {yaxis}));
    Plotly.react(graph, [...frames, ...traces.filter(each => each.x.some(x => x !== null))], layout, CONFIG);
    if (!first) return;
    graph.on("plotly_doubleclick", () => page.zoom(page.whole));
    graph.on("plotly_relayout", change => {
      if (Object.keys(change).some(key => key.startsWith("xaxis.range"))) page.zoom(graph.layout.xaxis.range);
    });
  }
}

class PathFigure {
  constructor(page, parent) {
    this.page = page;
    const [x, y] = page.run.pose.slice(0, 2).map(place => labelled(page.run.states[place]));
    page.add(parent, this, {title: `${y} against ${x}`, height: 470});
    this.overlay = this.frame.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
    this.overlay.classList.add("overlay");
    const fans = page.run.pose[2] === null ? "" : "and sectors ";
    parent.append(element("p", {className: "aside"},
      `The time in view, from the ring. Boxes ${fans}are the bounds at some of the steps. ` +
      "Red is a fault, and a dotted path has no bound."));
  }

  /** For x and y: the first pixel, the pixels from there to the last, and the values at both. */
  get axes() {
    const {l, r, t, b} = PATH_MARGIN, {width, height, xaxis, yaxis} = this.graph.layout;
    return [[l, width - l - r, ...xaxis.range], [height - b, t + b - height, ...yaxis.range]];
  }

  read(time) {
    return readPose(this.page.run, time);
  }

  timeAt(event) {
    if (!this.graph.layout) return null;
    const {left, top} = this.frame.getBoundingClientRect();
    const pixel = [event.clientX - left, event.clientY - top];
    const point = this.axes.map(([start, length, low, high], k) =>
      low + (pixel[k] - start) / length * (high - low));
    return timeNear(this.page.run, ...this.page.range, point);
  }

  point(time) {
    this.overlay.replaceChildren();
    if (time === null || !this.graph.layout) return;
    const {run} = this.page, axes = this.axes;
    const pixel = point => axes.map(([start, length, low, high], k) =>
      start + (point[k] - low) / (high - low) * length);
    const outline = (points, style) => {
      if (!points?.flat().every(Number.isFinite)) return;
      const shape = this.overlay.appendChild(document.createElementNS(this.overlay.namespaceURI, "polygon"));
      shape.setAttribute("points", points.map(pixel).join(" "));
      shape.style = `stroke-linejoin:round;stroke-linecap:round;${style}`;
    };
    for (const estimator of shown(run)) {
      const i = nearest(estimator.time, time), colour = estimator.fault.high[i] ? RED : estimator.colour;
      const style = `fill:${faded(colour, 0.25)};stroke:${colour};stroke-width:1.5`;
      outline(positionBox(run, estimator, i), style);
      outline(headingFan(run, estimator, i, this.radius), style);
      for (const [key, tint] of [["state", colour], ["truth", INK]])
        outline(Array(2).fill(position(run, estimator, key, i)), `stroke:${tint};stroke-width:7`);
    }
  }

  draw() {
    const {traces, ranges, radius} = drawPath(this.page.run, ...this.page.range), first = !this.graph.data;
    const [x, y] = this.page.run.pose.map(place => this.page.run.states[place]);
    const axis = {...AXIS, type: "linear", showline: true, mirror: true, linecolor: "#d5dbe3"};
    // The two states of a model that is no robot need not share a scale.
    const [wide, tall] = ranges.map(([low, high]) => high - low), alike = wide < 10 * tall && tall < 10 * wide;
    const toScale = x.unit === y.unit && (x.unit !== "" || this.page.run.pose[2] !== null || alike);
    this.radius = radius;
    Plotly.react(this.graph, traces, {
      ...LAYOUT, margin: {...PATH_MARGIN}, width: this.frame.clientWidth, height: this.graph.clientHeight,
      xaxis: {...axis, range: ranges[0]},
      yaxis: {...axis, range: ranges[1], ...(toScale && {scaleanchor: "x"})},
    }, CONFIG);
    if (first) this.graph.on("plotly_doubleclick", () => this.page.redraw());
  }
}

function tools(page) {
  const {run} = page, stretch = Math.max(...run.estimators.map(estimator => estimator.stretch));
  const filter = element("input", {type: "search", placeholder: "Filter by name", size: 14});
  filter.oninput = () => {
    for (const [node, {title, plot}] of page.figures) {
      const names = [title, ...(plot?.choices ?? []).map(choice => choice.name)].join("\n");
      const matches = names.toLowerCase().includes(filter.value.toLowerCase());
      node.hidden = !matches && node.parentElement.tagName === "SECTION";
    }
  };
  const detail = stretch > 1 ? ` A point spans ${stretch.toLocaleString("en")} steps.` : "";
  return element("div", {id: "tools"},
    element("button", {id: "whole", disabled: true, onclick: () => page.zoom(page.whole)}, "Whole run"),
    filter, ...page.switches(run.estimators.length > 1 ? run.estimators : []),
    element("span", {className: "aside"},
      `Drag or Ctrl-scroll to zoom, Shift-drag to pan, double-click to go back.${detail}`));
}

function key(run) {
  const hasTruth = run.estimators.some(each => each.states.some(state => state?.truth));
  const rows = run.estimators.map(each => [each.colour, each.name]);
  if (hasTruth) rows.push([INK, "truth"]);
  rows.push([faded(run.estimators[0].colour, 0.25), "bounds"], [faded(GREY, 0.35), "bounds during a fault"]);
  return [...keyed(rows), element("span", {}, element("i", {className: "swatch hatched"}), "no bound")];
}

async function start() {
  const [library, numbers] = await Promise.all([unpack("library"), unpack("numbers")]);
  document.head.append(element("script", {}, new TextDecoder().decode(library)));
  const run = decode(numbers), page = new Page(run);
  const plots = (id, list) => list.forEach(plot => new TimeFigure(page, byId(id), plot));
  const signals = (set, marked) => set.plots.map(plot => signalPlot(run, set, plot, marked));
  byId("status").replaceChildren(tools(page));
  byId("key").append(...key(run));
  plots("status", [statusPlot(run)]);
  if (run.pose) new PathFigure(page, byId("path"));
  plots("states", run.states.map((_, place) => statePlot(run, place)));
  plots("samples", signals(run.samples, true));
  plots("statistics", run.estimators.map(statisticPlot));
  if (run.innovations) plots("innovations", signals(run.innovations, false));

  for (const button of document.querySelectorAll("[data-from]"))
    button.onclick = () => {
      const from = Number(button.dataset.from), to = Number(button.dataset.to);
      const around = Math.max((to - from) / 2, 20 * run.period);
      page.zoom([from - around, to + around]);
      scrollTo({top: scrollY + byId("key").getBoundingClientRect().top - byId("status").offsetHeight});
    };
  addEventListener("resize", () => page.redraw());
  addEventListener("beforeprint", () => page.drawNear(true));
}

const started = start();
