// The figure of one market: its closes above, and H below.

// The rows of the strip between the two.
const WARNING_ROW = 2;
const ONSET_ROWS = { warning: 1.2, regime: 0.5 };

// One outline for each unbroken run, since Plotly would fill across the gaps.
function bandTrace({ date, ci_low, ci_high }) {
  const [x, y] = [[], []];
  for (let start = 0, k = 0; k <= date.length; k++) {
    if (k < date.length && ci_low[k] !== null) continue;
    const run = (values) => values.slice(start, k);
    if (k > start) {
      x.push(run(date), run(date).reverse(), null);
      y.push(run(ci_high), run(ci_low).reverse(), null);
    }
    start = k + 1;
  }
  const look = { mode: "none", fill: "toself", fillcolor: `${colour("ink")}2b` };
  return { name: "interval", x: x.flat(), y: y.flat(), hoverinfo: "skip", ...look };
}

function alertTrace(alerts, kind) {
  return {
    name: "alerts",
    x: alerts.map((alert) => alert.date),
    y: alerts.map((alert) => alert.hurst),
    text: alerts.map((alert) => `Turned ${stateInWords(alert.state, kind)} on ${alert.date}`),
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

// Return the entries that begin a state, each with its end: the next entry, or else the last day.
const statesBegun = (entries, lastDay) =>
  entries
    .map((entry, k) => ({ ...entry, end: entries[k + 1] ? dayOf(entries[k + 1].date) : lastDay + 1 }))
    .filter(({ state }) => state !== "neutral");

function warningTrace(bars) {
  const colours = bars.map(({ state }) => colour(state));
  return {
    type: "bar",
    name: "warnings",
    orientation: "h",
    yaxis: "y3",
    width: 0.75,
    base: bars.map(({ date }) => date),
    x: bars.map(({ date, end }) => (end - dayOf(date)) * DAY_IN_MS),
    y: bars.map(() => WARNING_ROW),
    marker: { color: colours, line: { color: colours, width: 0.6 } },
    hoverinfo: "skip",
  };
}

// A dot on the likeliest start of each warning or regime, and a line over its interval.
function onsetTraces(entries, signal) {
  return ["persistent", "anti-persistent"].flatMap((side) => {
    const own = entries.filter((entry) => entry.state === side && entry.onset_likely);
    const [row, color] = [ONSET_ROWS[signal], colour(side)];
    const intervals = {
      name: `${side} ${signal} onset intervals`,
      x: own.flatMap((entry) => [entry.onset_earliest, entry.onset_latest, null]),
      y: own.flatMap(() => [row, row, null]),
      mode: "lines+markers",
      line: { color, width: 1.2 },
      marker: { symbol: "line-ns", size: 6, line: { color, width: 1.2 } },
      hoverinfo: "skip",
    };
    const dots = {
      name: `${side} ${signal} onsets`,
      x: own.map((entry) => entry.onset_likely),
      y: own.map(() => row),
      mode: "markers",
      marker: { color, size: 7, symbol: signal === "regime" ? "diamond" : "circle" },
      text: own.map((entry) => `The ${entry.label} of ${entry.date}<br>probably began ${onsetInWords(entry)}`),
      hovertemplate: "%{text}<extra></extra>",
    };
    return own.length ? [intervals, dots].map((trace) => ({ ...trace, yaxis: "y3" })) : [];
  });
}

function describeDay(series, k, kind, changes) {
  const { hurst, ci_low, ci_high, regime, quality, date } = series;
  if (hurst[k] === null) return "";
  const change = changes.findLast((entry) => entry.date <= date[k]);
  const lines = [
    `H ${hurst[k].toFixed(4)}, ${stateInWords(regime[k], kind)}`,
    `${overview.level} interval ${interval({ ci_low: ci_low[k], ci_high: ci_high[k] })}`,
    quality[k] > 0 && `Doubtful: ${overview.doubts[quality[k]]}`,
    change && change.state !== "neutral" && `Since ${change.date}: ${change.label}`,
  ];
  return lines.filter(Boolean).join("<br>");
}

function lineTraces(series, kind, changes) {
  const { date, close, quality, hurst } = series;
  const line = { mode: "lines", x: date, line: { color: colour("ink"), width: 1.2 } };
  const marks = (name, values, isMarked, marker) => {
    const marked = [...quality.keys()].filter((k) => isMarked(quality[k]));
    const [x, y] = [date, values].map((all) => marked.map((k) => all[k]));
    return { name, x, y, mode: "markers", marker };
  };
  const cross = { symbol: "x-thin", size: 7, line: { color: colour("faint"), width: 1 } };
  const square = { symbol: "square", size: 7, color: colour("frozen") };
  const closeName = kind === "volatility" ? "Variance" : "Close";
  return [
    {
      ...marks("frozen", close, (flag) => flag === overview.frozen, square),
      yaxis: "y2",
      hovertemplate: "Frozen: the close repeats<extra></extra>",
    },
    { ...line, name: "close", y: close, yaxis: "y2", hovertemplate: `${closeName} %{y:,.6~r}<extra></extra>` },
    bandTrace(series),
    { ...marks("doubtful", hurst, (flag) => overview.doubts[flag], cross), hoverinfo: "skip" },
    {
      ...line,
      name: "hurst",
      y: hurst,
      text: hurst.map((_, k) => describeDay(series, k, kind, changes)),
      hovertemplate: "%{text}<extra></extra>",
    },
  ];
}

function shade(name, first, end) {
  const color = colour(name);
  const place = { x0: iso(first), x1: iso(end), yref: "paper", y0: 0, y1: 1 };
  return { type: "rect", name, layer: "below", ...place, fillcolor: color, opacity: 0.16, line: { color, width: 0.6 } };
}

const closeAxis = (series, bottom) => ({ ...valueAxis(), domain: [bottom, 1], type: "log", ...logTicks(series.close) });

// A price has its regimes shaded, and a strip for warnings and onsets.
function priceParts(series, alerts, warnings, lastScored) {
  const regimes = spellsOf({ ...series, quality: [] }).filter(({ regime }) => regime !== "neutral");
  return {
    title: "Close, log scale",
    hurstTop: 0.48,
    traces: [
      warningTrace(statesBegun(warnings, lastScored)),
      ...onsetTraces(warnings, "warning"),
      ...onsetTraces(alerts, "regime"),
    ],
    shapes: regimes.map(({ regime, first, last }) => shade(regime, first, last + 1)),
    axes: {
      yaxis2: closeAxis(series, 0.68),
      yaxis3: {
        ...valueAxis(),
        domain: [0.545, 0.66],
        range: [0, 2.5],
        showgrid: false,
        tickvals: [WARNING_ROW, 0.85],
        ticktext: ["warning", "began"],
      },
    },
  };
}

// Volatility is nearly always rough, so what is shaded is a change of roughness.
function volatilityParts(series, changes, lastEstimated) {
  return {
    title: "Variance, in squared returns a day; log scale",
    hurstTop: 0.52,
    traces: [],
    shapes: statesBegun(changes, lastEstimated).map(({ date, end }) => shade("changed", dayOf(date), end)),
    axes: { yaxis2: closeAxis(series, 0.61) },
  };
}

// `log` is the market's, with the latest entry first.
function marketFigure({ kind }, wholeSeries, log, choice, range) {
  const series = seriesWithin(wholeSeries, range);
  const isShown = ({ withdrawn, window, reading }) =>
    !withdrawn && (window === null || (window === choice.window && reading === choice.reading));
  const entriesOf = (signal) => log.filter((entry) => entry.signal === signal && isShown(entry)).reverse();
  const lastDayOf = (field) => wholeSeries.day[wholeSeries[field].findLastIndex(Boolean)];
  const alerts = entriesOf("regime");
  const others = entriesOf(kind === "price" ? "warning" : "roughness");
  const parts =
    kind === "price"
      ? priceParts(series, alerts, others, lastDayOf("warning"))
      : volatilityParts(series, others, lastDayOf("regime"));
  const alertsInView = alerts.filter(({ date }) => dayOf(date) >= range[0] && dayOf(date) <= range[1]);
  const base = hurstLayout(range, choice.date, series.regime.some(Boolean), parts.hurstTop);
  return {
    data: [...lineTraces(series, kind, others), alertTrace(alertsInView, kind), ...parts.traces],
    layout: {
      ...base,
      ...parts.axes,
      hoversubplots: "axis",
      shapes: [...parts.shapes, ...base.shapes],
      annotations: [...base.annotations, panelTitle(parts.title, 1)],
    },
  };
}
