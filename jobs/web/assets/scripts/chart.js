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

function describeDay(series, k, kind) {
  const { hurst, ci_low, ci_high, regime, quality, warning, roughness_change } = series;
  if (hurst[k] === null) return "";
  const lines = [
    `H ${hurst[k].toFixed(4)}, ${stateInWords(regime[k], kind)}`,
    `${overview.level} interval ${interval({ ci_low: ci_low[k], ci_high: ci_high[k] })}`,
    quality[k] > 0 && `Doubtful: ${overview.doubts[quality[k]]}`,
    isRaised(warning[k]) && `Early warning: ${warning[k]}`,
    isRaised(roughness_change[k]) && `${capital(roughness_change[k])} than one window earlier`,
  ];
  return lines.filter(Boolean).join("<br>");
}

function lineTraces(series, kind) {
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
      text: hurst.map((_, k) => describeDay(series, k, kind)),
      hovertemplate: "%{text}<extra></extra>",
    },
  ];
}

// Shade the days on which a state is not neutral, in the colour that has its name.
function shades(day, states) {
  const spells = spellsOf({ day, regime: states, quality: [] }).filter(({ regime }) => isRaised(regime));
  return spells.map(({ regime: name, first, last }) => {
    const color = colour(name);
    const place = { x0: iso(first), x1: iso(last + 1), yref: "paper", y0: 0, y1: 1 };
    return { type: "rect", name, layer: "below", ...place, fillcolor: color, opacity: 0.16, line: { color, width: 0.6 } };
  });
}

const closeAxis = (series, bottom) => ({ ...valueAxis(), domain: [bottom, 1], type: "log", ...logTicks(series.close) });

// A price has its regimes shaded, and a strip for warnings and onsets.
function priceParts(series, alerts, warnings, lastScored) {
  return {
    title: "Close, log scale",
    hurstTop: 0.48,
    traces: [
      warningTrace(statesBegun(warnings, lastScored)),
      ...onsetTraces(warnings, "warning"),
      ...onsetTraces(alerts, "regime"),
    ],
    shapes: shades(series.day, series.regime),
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
function volatilityParts(series) {
  return {
    title: "Daily variance in returns², log scale",
    hurstTop: 0.52,
    traces: [],
    shapes: shades(series.day, series.roughness_change),
    axes: { yaxis2: closeAxis(series, 0.61) },
  };
}

// `log` is the market's, with the latest entry first.
function marketFigure({ kind }, wholeSeries, log, choice, range) {
  const series = seriesWithin(wholeSeries, range);
  const isShown = ({ withdrawn, window, reading }) =>
    !withdrawn && (window === null || (window === choice.window && reading === choice.reading));
  const entriesOf = (signal) => log.filter((entry) => entry.signal === signal && isShown(entry)).reverse();
  const lastScored = wholeSeries.day[wholeSeries.warning.findLastIndex(Boolean)];
  const alerts = entriesOf("regime");
  const parts = kind === "price" ? priceParts(series, alerts, entriesOf("warning"), lastScored) : volatilityParts(series);
  const alertsInView = [...alerts, ...entriesOf("roughness").filter(({ state }) => isRaised(state))].filter(
    ({ date }) => dayOf(date) >= range[0] && dayOf(date) <= range[1],
  );
  const base = hurstLayout(range, choice.date, series.regime.some(Boolean), parts.hurstTop);
  return {
    data: [...lineTraces(series, kind), alertTrace(alertsInView, kind), ...parts.traces],
    layout: {
      ...base,
      ...parts.axes,
      hoversubplots: "axis",
      shapes: [...parts.shapes, ...base.shapes],
      annotations: [...base.annotations, panelTitle(parts.title, 1)],
    },
  };
}
