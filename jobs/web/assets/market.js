// The rows of the strip between the closes and H.
const WARNING_ROW = 2;
const ONSET_ROWS = { warning: 1.2, regime: 0.5 };

// One outline for each unbroken run, since Plotly would fill across the gaps.
function bandTrace(series) {
  const [x, y] = [[], []];
  for (const { first, last } of stretches(series, [series.regime.map((r) => r === NO_STATE)])) {
    const run = (values) => values.slice(first, last + 1);
    x.push(run(series.dates), run(series.dates).reverse(), null);
    y.push(run(series.high), run(series.low).reverse(), null);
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

// A bar for each warning, up to the next change or else the last day that was scored.
function warningTrace({ warnings, lastScored }) {
  const spells = warnings
    .map((change, k) => ({
      ...change,
      end: warnings[k + 1] ? Date.parse(warnings[k + 1].date) : Date.parse(lastScored) + DAY,
    }))
    .filter((spell) => spell.warning !== "neutral");
  const colours = spells.map((spell) => colour(spell.warning));
  return {
    type: "bar",
    name: "warnings",
    orientation: "h",
    yaxis: "y3",
    width: 0.75,
    base: spells.map((spell) => spell.date),
    x: spells.map((spell) => spell.end - Date.parse(spell.date)),
    y: spells.map(() => WARNING_ROW),
    marker: { color: colours, line: { color: colours, width: 0.6 } },
    hoverinfo: "skip",
  };
}

const describeOnset = (onset) =>
  onset
    ? `probably began about ${onset.likely.slice(0, 7)}, ` +
      `between ${onset.earliest.slice(0, 7)} and ${onset.latest.slice(0, 7)}`
    : "no clear start";

// A dot on the likeliest start of each warning or regime, and a line over its interval.
function onsetTraces(entries, noun, kind) {
  return ["persistent", "anti-persistent"].flatMap((side) => {
    const own = entries.filter((entry) => entry[noun] === side && entry.onset);
    const [row, color] = [ONSET_ROWS[noun], colour(side)];
    const intervals = {
      name: `${side} ${noun} onset intervals`,
      x: own.flatMap(({ onset }) => [onset.earliest, onset.latest, null]),
      y: own.flatMap(() => [row, row, null]),
      mode: "lines+markers",
      line: { color, width: 1.2 },
      marker: { symbol: "line-ns", size: 6, line: { color, width: 1.2 } },
      hoverinfo: "skip",
    };
    const dots = {
      name: `${side} ${noun} onsets`,
      x: own.map(({ onset }) => onset.likely),
      y: own.map(() => row),
      mode: "markers",
      marker: { color, size: 7, symbol: noun === "regime" ? "diamond" : "circle" },
      text: own.map(
        ({ date, onset }) => `The ${shown(side, kind)} ${noun} of ${date}<br>${describeOnset(onset)}`,
      ),
      hovertemplate: "%{text}<extra></extra>",
    };
    return [intervals, dots].map((trace) => ({ ...trace, yaxis: "y3" }));
  });
}

function describeDay(series, k, market) {
  const { hurst, low, high, regime, quality, dates } = series;
  if (hurst[k] === null) return "";
  const change = market.warnings.findLast(({ date }) => date <= dates[k]);
  return (
    `H ${hurst[k].toFixed(4)}, ${shown(REGIMES[regime[k]], market.kind)}<br>` +
    `${data.level} interval ${low[k].toFixed(3)} to ${high[k].toFixed(3)}` +
    (DOUBTS[quality[k]] ? `<br>Doubtful: ${DOUBTS[quality[k]]}` : "") +
    (change && change.warning !== "neutral"
      ? `<br>Early warning since ${change.date}: ${change.warning},<br>${describeOnset(change.onset)}`
      : "")
  );
}

function lineTraces(series, market, closeName) {
  const { dates, close, quality, hurst } = series;
  const line = { color: colour("ink"), width: 1.2 };
  const marks = (name, values, isMarked, marker) => {
    const days = [...quality.keys()].filter((k) => isMarked(quality[k]));
    const [x, y] = [dates, values].map((all) => days.map((k) => all[k]));
    return { name, x, y, mode: "markers", marker, hoverinfo: "skip" };
  };
  const cross = { symbol: "x-thin", size: 7, line: { color: colour("faint"), width: 1 } };
  const square = { symbol: "square", size: 7, color: colour("frozen") };
  return [
    {
      ...marks("frozen", close, (flag) => flag === data.frozen, square),
      yaxis: "y2",
      hovertemplate: "Frozen: the close repeats<extra></extra>",
      hoverinfo: undefined,
    },
    {
      name: "close",
      x: dates,
      y: close,
      yaxis: "y2",
      mode: "lines",
      line,
      hovertemplate: `${closeName} %{y:,.6~r}<extra></extra>`,
    },
    bandTrace(series),
    marks("doubtful", hurst, (flag) => DOUBTS[flag], cross),
    {
      name: "hurst",
      x: dates,
      y: hurst,
      text: hurst.map((_, k) => describeDay(series, k, market)),
      mode: "lines",
      line,
      hovertemplate: "%{text}<extra></extra>",
    },
  ];
}

function regimeShades(series) {
  return stretches(series, [series.regime])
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
      opacity: 0.16,
      line: { color: colour(spell.regime), width: 0.6 },
    }));
}

function drawMarket(element, { market, series: whole, alerts }, [from, to]) {
  const series = seriesFrom(whole, from);
  const closeName = market.kind === "volatility" ? "Realized variance" : "Close";
  const traces = [
    ...lineTraces(series, market, closeName),
    alertTrace(alerts.filter((alert) => Date.parse(alert.date) >= from), market.kind),
    warningTrace(market),
    ...onsetTraces(market.warnings, "warning", market.kind),
    ...onsetTraces(alerts, "regime", market.kind),
  ];
  const estimated = series.hurst.some((value) => value !== null);
  const layout = hurstLayout([series.time[0] ?? from, to], estimated);
  return Plotly.react(
    element,
    traces,
    {
      ...layout,
      hoversubplots: "axis",
      yaxis: { ...layout.yaxis, domain: [0, 0.5] },
      yaxis2: {
        ...valueAxis(),
        domain: [0.67, 1],
        type: "log",
        ...logTicks(series.close),
        title: { text: `${closeName}, log scale`, standoff: 6 },
      },
      yaxis3: {
        ...valueAxis(),
        domain: [0.525, 0.645],
        range: [0, 2.5],
        showgrid: false,
        tickvals: [WARNING_ROW, 0.85],
        ticktext: ["warning", "began"],
      },
      shapes: [...regimeShades(series), ...layout.shapes],
    },
    PLOT_OPTIONS,
  );
}
