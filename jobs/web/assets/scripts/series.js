// A market's history: its days and closes, and its estimates for one window and reading.

function runningSum(steps) {
  let total = 0;
  return Array.from(steps, (step) => (total += step));
}

async function inflate(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

// Undo `_pack` of history.py. `fit` numbers the pairs of window and reading, of which there are `fits`.
function unpack(buffer, fit, fits) {
  let offset = 0;
  function take(Type, count) {
    const array = new Type(buffer, offset, count);
    offset += array.byteLength;
    return array;
  }
  const [length] = take(Int32Array, 1);
  const takeFit = (Type) => take(Type, length * fits).subarray(fit * length, (fit + 1) * length);
  const states = (codes, words = STATES) => Array.from(codes, (state) => words[state] ?? null);

  const day = runningSum(take(Int32Array, length));
  const close = Array.from(take(Float32Array, length), (value) => (Number.isNaN(value) ? null : value));
  const sums = [0, 1, 2].map(() => runningSum(takeFit(Int16Array)));
  const regime = states(takeFit(Int8Array));
  const quality = Array.from(takeFit(Int8Array));
  const roughness_change = states(takeFit(Int8Array), ROUGHNESS_CHANGES);
  const warning = states(take(Int8Array, length));
  const [hurst, ci_low, ci_high] = [10_000, 1000, 1000].map((unit, k) =>
    sums[k].map((sum, position) => (regime[position] ? sum / unit : null)),
  );
  return { day, close, hurst, ci_low, ci_high, regime, quality, roughness_change, warning };
}

// Return a market's series, or null if the page does not have it.
async function seriesOf(name, { window, reading }) {
  const { history } = await marketDetails(name);
  if (!history) return null;
  const { windows, readings } = overview;
  const fit = windows.indexOf(window) * readings.length + readings.indexOf(reading);
  return unpack(await inflate(history), fit, windows.length * readings.length);
}

// Only the days in view are drawn, so that the vertical axes fit them.
function seriesWithin(series, [from, to]) {
  const countUpTo = (last) => series.day.findLastIndex((day) => day <= last) + 1;
  const [start, end] = [countUpTo(from - 1), countUpTo(to)];
  const part = Object.entries(series).map(([name, values]) => [name, values.slice(start, end)]);
  return { ...Object.fromEntries(part), date: series.day.slice(start, end).map(iso) };
}

// Return the estimate and the signals that stood on a day. Those that were too old by then are null.
function standingOn(series, day) {
  const latest = (values) =>
    series.day.findLastIndex((own, k) => own <= day && own >= day - overview.current_days && values[k]);
  const k = latest(series.regime);
  const warning = series.warning[latest(series.warning)] ?? null;
  if (k < 0) return { date: null, hurst: null, ci_low: null, ci_high: null, warning };
  const [hurst, ci_low, ci_high] = [series.hurst[k], series.ci_low[k], series.ci_high[k]];
  return { date: iso(series.day[k]), hurst, ci_low, ci_high, warning, roughness_change: series.roughness_change[k] };
}
