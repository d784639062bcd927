// The numbers that payload.py packed. A series is {low, high}: the extremes of each stretch of steps.

const TURN = 2 * Math.PI;

async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** The header, with each pointer to a column replaced by its values. */
function decode(bytes) {
  const headerEnd = bytes.indexOf(10), data = bytes.subarray(headerEnd + 1);
  const column = ([start, length, offset]) => {
    const joined = new Uint8Array(4 * length);
    for (let byte = 0; byte < 4; byte++)
      for (let i = 0; i < length; i++) joined[4 * i + byte] = data[start + byte * length + i];
    return Float64Array.from(new Float32Array(joined.buffer), value => value + offset);
  };
  return JSON.parse(new TextDecoder().decode(bytes.subarray(0, headerEnd)), (key, value) => {
    if (!value || !(value.low || value.high)) return value;
    const low = column(value.low || value.high);
    return {low, high: value.low && value.high ? column(value.high) : low};
  });
}

const middle = (series, i) => (series.low[i] + series.high[i]) / 2;

/** The stretch nearest to a time. */
function nearest(time, t) {
  let first = 0, last = time.low.length - 1;
  while (first < last) {
    const i = (first + last) >> 1;
    if ((time.high[i] + time.low[i + 1]) / 2 < t) first = i + 1; else last = i;
  }
  return first;
}

/** The stretches in view, gathered into at most about `count` cells that touch each other. */
function cellsOf(time, [from, to], count, period) {
  const size = time.low.length, cells = [];
  const last = Math.min(nearest(time, to) + 1, size - 1);
  let previous = NaN;
  for (let i = Math.max(nearest(time, from) - 1, 0); i <= last; i++) {
    const place = Math.floor((middle(time, i) - from) / (to - from) * count);
    if (place === previous) cells.at(-1).last = i; else cells.push({first: i, last: i});
    previous = place;
  }
  for (const cell of cells) {
    const start = time.low[cell.first], stop = time.high[cell.last];
    cell.time = (start + stop) / 2;
    cell.left = cell.first > 0 ? (time.high[cell.first - 1] + start) / 2 : start - period / 2;
    cell.right = cell.last < size - 1 ? (stop + time.low[cell.last + 1]) / 2 : stop + period / 2;
  }
  return cells;
}

/** Each cell with the least of one series and the greatest of another, so that no peak is lost. */
function extremes(cells, lows, highs = lows) {
  if (!lows || !highs) return [];
  return cells.map(cell => {
    let low = NaN, high = NaN;
    for (let i = cell.first; i <= cell.last; i++) {
      if (lows.low[i] < low || Number.isNaN(low)) low = lows.low[i];
      if (highs.high[i] > high || Number.isNaN(high)) high = highs.high[i];
    }
    return {...cell, low, high, turns: 0};
  });
}

const turnsOf = angle => Math.round(angle / TURN) || 0;

/** Cells of a continuous angle, each less the turns that bring its guide's cell within ±π. */
function wrapped(cells, guide = cells) {
  return cells.map((cell, k) => {
    const turns = guide[k] ? turnsOf((guide[k].low + guide[k].high) / 2) : 0;
    return {...cell, low: cell.low - TURN * turns, high: cell.high - TURN * turns, turns};
  });
}

/** The runs of consecutive cells that pass a test, cut where an angle wraps. */
function runs(cells, test) {
  const found = [];
  let open = false;
  cells.forEach((cell, k) => {
    const passes = test(cell, k);
    if (passes && open && cell.turns === cells[k - 1].turns) found.at(-1).push(cell);
    else if (passes) found.push([cell]);
    open = passes;
  });
  return found;
}

/** A number with five digits, and more where `scale`, the size of what matters, needs them. */
function figure(value, scale = value) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "-" : value > 0 ? "∞" : "-∞";
  const needed = Math.ceil(Math.log10(Math.abs(value / scale))) + 3;
  const digits = Number.isFinite(needed) ? Math.min(Math.max(needed, 5), 12) : 5;
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) >= 1e12 ? rounded.toExponential(3) : String(rounded);
}

/** A stretch's value, or its range. */
function spread(series, i, shift = 0, scale = undefined) {
  const [low, high] = [series.low[i], series.high[i]].map(value => figure(value - shift, scale));
  return low === high ? low : `${low} … ${high}`;
}
