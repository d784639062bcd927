// The path in the plane, for the time in view. Its bounds are the boxes of the two states' bounds.

/** Where an estimator puts the pose in stretch i, as [x, y]; `key` is "state" or "truth". */
function position(run, estimator, key, i) {
  return run.pose.slice(0, 2).map(place => {
    const series = estimator.states[place][key];
    return series ? middle(series, i) : NaN;
  });
}

/** The outline of the position's bounds in stretch i; null if they are infinite. */
function positionBox(run, estimator, i) {
  const [x, y] = run.pose.slice(0, 2).map(place => estimator.states[place]);
  const edges = [x.lower.low[i], x.upper.high[i], y.lower.low[i], y.upper.high[i]];
  return edges.every(Number.isFinite) ? box(...edges) : null;
}

/** The sector of the headings that are possible in stretch i; null if all are. */
function headingFan(run, estimator, i, radius) {
  if (run.pose[2] === null) return null;
  const {lower, upper} = estimator.states[run.pose[2]], width = upper.high[i] - lower.low[i];
  if (!(width < TURN)) return null;
  const [x, y] = position(run, estimator, "state", i), PIECES = 12;
  const arc = Array.from({length: PIECES + 1}, (_, k) => lower.low[i] + width * k / PIECES)
    .map(angle => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)]);
  return [[x, y], ...arc, [x, y]];
}

function stretchesIn(estimator, from, to) {
  const first = nearest(estimator.time, from);
  return Array.from({length: nearest(estimator.time, to) - first + 1}, (_, k) => first + k);
}

/** The path through the stretches that pass a test, each run joined to the point before it. */
function pathPieces(run, estimator, key, stretches, test = () => true) {
  const cells = stretches.map(i => ({i, point: position(run, estimator, key, i)}))
    .filter(({point}) => point.every(Number.isFinite))
    .map((cell, k, all) => ({...cell, before: all[Math.max(k - 1, 0)].point}));
  return runs(cells, ({i}) => test(i)).map(found => [found[0].before, ...found.map(cell => cell.point)]);
}

/** Stretches whose boxes are spread along the path, so that each can be told from the next. */
function spaced(run, estimator, stretches, extent) {
  const MOST = 150, apart = Math.floor(stretches.length / MOST), chosen = [];
  let last = null;
  for (const i of stretches) {
    const outline = positionBox(run, estimator, i);
    if (!outline || estimator.fault.high[i]) continue;
    const [x, y] = position(run, estimator, "state", i), size = outline[2][0] - outline[0][0];
    const gap = clamp(0.6 * size, [extent / 40, extent / 10]);
    if (last && (i - last.i < apart || Math.hypot(x - last.x, y - last.y) < gap)) continue;
    chosen.push(i);
    last = {i, x, y};
  }
  return chosen;
}

/** The traces, and the length of a heading's sector. */
function drawPath(run, from, to) {
  const witness = run.estimators.find(each => run.pose.slice(0, 2).every(k => each.states[k].truth));
  const truth = witness ? pathPieces(run, witness, "truth", stretchesIn(witness, from, to)) : [];
  const layers = shown(run).map(estimator => {
    const stretches = stretchesIn(estimator, from, to);
    return {estimator, stretches, points: pathPieces(run, estimator, "state", stretches).flat()};
  });
  const points = [...truth.flat(), ...layers.flatMap(layer => layer.points)];
  const spans = [0, 1].map(axis => rangeOf(points.map(point => point[axis])));
  const extent = Math.max(...spans.map(([low, high]) => high - low));
  const areas = [], lines = [], starts = [], corners = [];
  const weight = points.length > 5000 ? 0.6 : 1;  // Many laps would be one blot.
  for (const {estimator, stretches, points: own} of layers) {
    const {colour} = estimator, chosen = spaced(run, estimator, stretches, extent);
    const boxes = chosen.map(i => positionBox(run, estimator, i));
    const fans = chosen.map(i => headingFan(run, estimator, i, extent / 35)).filter(Boolean);
    const sizes = Float64Array.from(boxes, each => each[2][0] - each[0][0]).sort();
    corners.push(...boxes.filter(each => each[2][0] - each[0][0] <= 3 * sizes[sizes.length >> 1]).flat());
    areas.push(area(boxes, faded(colour, 0.09), faded(colour, 0.4), 0.7), area(fans, faded(colour, 0.3)));
    const fault = i => estimator.fault.high[i] > 0, bounded = i => positionBox(run, estimator, i) !== null;
    const drawn = (test, line) => trace(pathPieces(run, estimator, "state", stretches, test), {line});
    lines.push(
      drawn(i => !fault(i) && bounded(i), {color: colour, width: 1.4 * weight}),
      drawn(i => !fault(i) && !bounded(i), {color: colour, width: 1.2, dash: "dot"}),
      drawn(fault, {color: RED, width: 2}));
    starts.push(dots(own.slice(0, 1), {color: "#fff", size: 9, line: {color: colour, width: 2.5}}));
  }
  return {
    traces: [...areas, ...lines, trace(truth, {line: {color: INK, width: 0.8 * weight}}), ...starts],
    ranges: [0, 1].map(axis => rangeOf([...points, ...corners].map(point => point[axis]))),
    radius: extent / 12,
  };
}

/** The time at which a path in view is nearest to a point. */
function timeNear(run, from, to, [x, y]) {
  let best = {distance: Infinity, time: null};
  for (const estimator of shown(run))
    for (const i of stretchesIn(estimator, from, to)) {
      const point = position(run, estimator, "state", i);
      const distance = Math.hypot(point[0] - x, point[1] - y);
      if (distance < best.distance) best = {distance, time: middle(estimator.time, i)};
    }
  return best.time;
}

function readPose(run, time) {
  return shown(run).flatMap(estimator => run.pose.filter(place => place !== null).map(place =>
    [estimator.colour, `${run.states[place].name} ${reading(run, estimator, place, time)}`]));
}
