const DAY = 86_400_000;
const NO_STATE = -128;
const REGIMES = { "-1": "anti-persistent", 0: "neutral", 1: "persistent" };
const DOUBTS = { 4: "the window spans a gap", 5: "H is at the grid's edge" };
const PLOT_OPTIONS = { displayModeBar: false, responsive: true, showTips: false };

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const iso = (time) => new Date(time).toISOString().slice(0, 10);
const shown = (regime, kind) =>
  regime === "anti-persistent" && kind === "volatility" ? "rough" : regime;
// Plotly reads its labels as a kind of HTML.
const asText = (name) => name.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function runningSum(steps, scale) {
  let total = 0;
  const sums = new Array(steps.length);
  for (let k = 0; k < steps.length; k++) sums[k] = scale((total += steps[k]), k);
  return sums;
}

// Undo `_pack` of history.py. The result gives the series of one window and reading.
async function unpack(packed, viewCount) {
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

function baseLayout(range) {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("faint") },
    showlegend: false,
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    hoverlabel: { bgcolor: "#fff", bordercolor: colour("neutral"), font: { color: colour("ink") } },
    xaxis: {
      type: "date",
      range: range.map(iso),
      gridcolor: colour("rule"),
      hoverformat: "%Y-%m-%d",
    },
  };
}

// One bar for each stretch rather than a grid of cells, which would drop the short ones.
function drawHeatmap(element, rows, [from, to]) {
  const bars = rows
    .flatMap(({ market, series }, row) =>
      stretches(series, [series.regime, series.quality]).map((stretch) => ({
        ...stretch,
        row,
        market,
        days: `${iso(stretch.start)} to ${iso(series.time[stretch.last])}`,
      })),
    )
    .filter((bar) => bar.end > from);
  const traces = ["neutral", "anti-persistent", "persistent"].map((regime) => {
    const own = bars.filter((bar) => bar.regime === regime);
    return {
      type: "bar",
      name: regime,
      orientation: "h",
      width: 0.78,
      base: own.map((bar) => iso(bar.start)),
      x: own.map((bar) => bar.end - bar.start),
      y: own.map((bar) => bar.row),
      customdata: own.map((bar) => bar.market.place),
      hoverinfo: "text",
      hovertext: own.map(
        ({ market, days, doubt }) =>
          `<b>${asText(market.name)}</b> ${shown(regime, market.kind)}<br>${days}` +
          (doubt ? `<br>Doubtful: ${doubt}` : ""),
      ),
      marker: {
        color: colour(regime),
        line: { color: colour(regime), width: 0.6 }, // So that a spell of one day still shows.
        pattern: {
          shape: own.map((bar) => (bar.doubt ? "/" : "")),
          fillmode: "overlay",
          fgcolor: regime === "neutral" ? colour("ink") : "#fff",
          fgopacity: 0.8,
          size: 5,
          solidity: 0.25,
        },
      },
    };
  });
  const longest = element.clientWidth < 600 ? 11 : 24;
  const label = ([...letters]) =>
    letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : letters.join("");
  const start = bars.reduce((earliest, bar) => Math.min(earliest, bar.start), to - 30 * DAY);
  const layout = baseLayout([Math.max(from, start), to]);
  const height = 34 + Math.max(rows.length, 1) * (rows.length > 8 ? 21 : 30);
  element.style.height = `${height}px`;
  return Plotly.react(
    element,
    traces,
    {
      ...layout,
      height,
      barmode: "overlay",
      hovermode: "closest",
      margin: { l: 56, r: 12, t: 4, b: 28 },
      xaxis: { ...layout.xaxis, showgrid: true, visible: bars.length > 0 },
      yaxis: {
        range: [Math.max(rows.length, 1) - 0.5, -0.5],
        tickvals: rows.map((_, row) => row),
        ticktext: rows.map(({ market }) => asText(label(market.name))),
        tickfont: { color: colour("ink") },
        ticklabelstandoff: 6,
        automargin: true,
        fixedrange: true,
        showgrid: false,
        zeroline: false,
      },
      annotations: bars.length ? [] : [notice("Nothing to show for this choice", 0.5)],
    },
    PLOT_OPTIONS,
  );
}

const notice = (text, y) => ({ text, xref: "paper", yref: "paper", x: 0.5, y, showarrow: false });

// One outline for each unbroken run, since Plotly would fill across the gaps.
function bandTrace(series, { low, high }) {
  const [x, y] = [[], []];
  for (const { first, last } of stretches(series, [series.regime.map((r) => r === NO_STATE)])) {
    const run = (values) => values.slice(first, last + 1);
    x.push(run(series.dates), run(series.dates).reverse(), null);
    y.push(run(high), run(low).reverse(), null);
  }
  const look = { mode: "none", fill: "toself", fillcolor: `${colour("ink")}2b` };
  return { name: "interval", x: x.flat(), y: y.flat(), hoverinfo: "skip", ...look };
}

function alertTrace(alerts, kind) {
  return {
    name: "alerts",
    x: alerts.map((alert) => alert.date),
    y: alerts.map((alert) => alert.hurst),
    text: alerts.map((alert) => `Turned ${shown(alert.regime, kind)} on ${alert.date}`),
    hovertemplate: "%{text}<extra></extra>",
    mode: "markers",
    marker: {
      symbol: "diamond",
      size: 10,
      color: alerts.map((alert) => (alert.historical ? "#fff" : colour("ink"))),
      line: { color: colour("ink"), width: 1.3 },
    },
  };
}

// Plotly's own ticks on a low log axis overlap, or are bare digits.
function logTicks(closes) {
  const logs = closes.filter((close) => close > 0).map(Math.log10).sort();
  const [least, most] = [logs[0], logs.at(-1)];
  if (!(most - least > 0.7)) return { nticks: 5, tickformat: ",~g" };
  const multiples = most - least < 2 ? [1, 2, 5] : most - least < 3 ? [1, 3] : [1];
  const tickvals = [];
  for (let power = Math.floor(least); power <= most + 1; power++) {
    tickvals.push(...multiples.map((multiple) => multiple * 10 ** power));
  }
  return { tickvals, tickformat: least < -3 ? ".0e" : ",~r" };
}

function drawMarket(element, { market, series: whole, alerts, level }, [from, to]) {
  // Only the days in view are drawn, so that the vertical axes fit them.
  const inView = whole.time.findIndex((time) => time >= from);
  const cut = (values) => values.slice(inView < 0 ? whole.time.length : inView);
  const [time, close, regime, quality] = ["time", "close", "regime", "quality"].map((name) =>
    cut(whole[name]),
  );
  const [hurst, low, high] = whole.estimates().map(cut);
  const dates = time.map(iso);
  const series = { time, dates, regime, quality };
  const doubtful = [...quality.keys()].filter((k) => DOUBTS[quality[k]]);
  const line = { color: colour("ink"), width: 1.2 };
  const describe = (value, k) =>
    value === null
      ? ""
      : `H ${value.toFixed(4)}, ${shown(REGIMES[regime[k]], market.kind)}<br>` +
        `${level} interval ${low[k].toFixed(3)} to ${high[k].toFixed(3)}` +
        (DOUBTS[quality[k]] ? `<br>Doubtful: ${DOUBTS[quality[k]]}` : "");
  const closeName = market.kind === "volatility" ? "Realized variance" : "Close";
  const traces = [
    {
      name: "close",
      x: dates,
      y: Array.from(close),
      yaxis: "y2",
      mode: "lines",
      line,
      hovertemplate: `${closeName} %{y:,.6~r}<extra></extra>`,
    },
    bandTrace(series, { low, high }),
    {
      name: "doubtful",
      x: doubtful.map((k) => dates[k]),
      y: doubtful.map((k) => hurst[k]),
      mode: "markers",
      marker: { symbol: "x-thin", size: 7, line: { color: colour("faint"), width: 1 } },
      hoverinfo: "skip",
    },
    {
      name: "hurst",
      x: dates,
      y: hurst,
      text: hurst.map(describe),
      mode: "lines",
      line,
      hovertemplate: "%{text}<extra></extra>",
    },
    alertTrace(alerts.filter((alert) => Date.parse(alert.date) >= from), market.kind),
  ];
  const shades = stretches(series, [regime])
    .filter((spell) => spell.regime !== "neutral")
    .map((spell) => ({
      type: "rect",
      name: spell.regime,
      layer: "below",
      x0: iso(spell.start),
      x1: iso(spell.end),
      yref: "paper",
      y0: 0,
      y1: 1,
      fillcolor: colour(spell.regime),
      opacity: 0.2,
      line: { color: colour(spell.regime), width: 0.6 },
    }));
  const half = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 0.5, y1: 0.5 };
  const layout = baseLayout([time[0] ?? from, to]);
  const axis = { gridcolor: colour("rule"), zeroline: false, fixedrange: true, automargin: true };
  const estimated = hurst.some((value) => value !== null);
  return Plotly.react(
    element,
    traces,
    {
      ...layout,
      hovermode: "x unified",
      hoversubplots: "axis",
      hoverdistance: 6,
      margin: { l: 56, r: 12, t: 6, b: 28 },
      xaxis: { ...layout.xaxis, spikemode: "across", spikethickness: 1, spikedash: "solid" },
      yaxis: {
        ...axis,
        domain: [0, 0.55],
        title: { text: "Hurst exponent H", standoff: 6 },
        ...(estimated ? { autorangeoptions: { include: [0.45, 0.55] } } : { range: [0, 1] }),
      },
      yaxis2: {
        ...axis,
        domain: [0.6, 1],
        type: "log",
        ...logTicks(close),
        title: { text: `${closeName}, log scale`, standoff: 6 },
      },
      shapes: [...shades, { ...half, line: { color: colour("ink"), width: 1, dash: "dash" } }],
      annotations: estimated ? [] : [notice("No estimate for this choice", 0.4)],
    },
    PLOT_OPTIONS,
  );
}
