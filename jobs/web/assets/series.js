const data = JSON.parse(document.getElementById("data").textContent);

const DAY = 86_400_000;
const NO_STATE = -128;
const REGIMES = { "-1": "anti-persistent", 0: "neutral", 1: "persistent" };
const DOUBTS = data.doubts;

function runningSum(steps, scale) {
  let total = 0;
  const sums = new Array(steps.length);
  for (let k = 0; k < steps.length; k++) sums[k] = scale((total += steps[k]), k);
  return sums;
}

// Join the old and recent parts of a market's history. Returns a function that gives the series of
// one view. A view is the number of a pair of window and reading.
async function unpack(history, viewCount) {
  const parts = await Promise.all(history.map((packed) => unpackPart(packed, viewCount)));
  const joined = (pieces) => [].concat(...pieces.map((piece) => Array.from(piece)));
  return (view) => {
    const own = parts.map((part) => part(view));
    const series = ["time", "close", "regime", "quality"].map((name) => [
      name,
      joined(own.map((part) => part[name])),
    ]);
    const estimates = () => {
      const numbers = own.map((part) => part.estimates());
      return [0, 1, 2].map((k) => joined(numbers.map((three) => three[k])));
    };
    return { ...Object.fromEntries(series), estimates };
  };
}

// Undo `_pack` of history.py.
async function unpackPart(packed, viewCount) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  let offset = 0;
  function take(Type, count) {
    const array = new Type(buffer, offset, count);
    offset += array.byteLength;
    return array;
  }
  const [days] = take(Int32Array, 1);
  const time = runningSum(take(Int32Array, days), (day) => day * DAY);
  const close = take(Float32Array, days);
  const [hurst, low, high] = [0, 1, 2].map(() => take(Int16Array, days * viewCount));
  const [regimes, qualities] = [0, 1].map(() => take(Int8Array, days * viewCount));
  return (view) => {
    const part = (array) => array.subarray(view * days, (view + 1) * days);
    const regime = part(regimes);
    const numbers = (array, unit) =>
      runningSum(part(array), (sum, k) => (regime[k] === NO_STATE ? null : sum / unit));
    const estimates = () => [numbers(hurst, 10_000), numbers(low, 1000), numbers(high, 1000)];
    return { time, close, regime, quality: part(qualities), estimates };
  };
}

// Split a series into runs of estimated days over which all the given flags stay the same.
function stretches({ time, regime, quality }, flags) {
  const found = [];
  for (let first = 0, k = 1; k <= time.length; k++) {
    if (k < time.length && flags.every((flag) => flag[k] === flag[first])) continue;
    if (regime[first] !== NO_STATE) {
      found.push({
        first,
        last: k - 1,
        start: time[first],
        end: time[k] ?? time[k - 1] + DAY,
        regime: REGIMES[regime[first]],
        doubt: DOUBTS[quality[first]],
      });
    }
    first = k;
  }
  return found;
}

// Only the days in view are drawn, so that the vertical axes fit them.
function seriesFrom(whole, from) {
  const inView = whole.time.findIndex((time) => time >= from);
  const cut = (values) => values.slice(inView < 0 ? whole.time.length : inView);
  const [time, close, regime, quality] = ["time", "close", "regime", "quality"].map((name) =>
    cut(whole[name]),
  );
  const [hurst, low, high] = whole.estimates().map(cut);
  return { time, dates: time.map(iso), close, regime, quality, hurst, low, high };
}
