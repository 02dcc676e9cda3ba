// What the Plotly charts share.

// A double click is ours to handle: Plotly would return to the range that it first drew.
const PLOT_OPTIONS = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
// Plotly reads its labels as a kind of HTML.
const asText = (name) => inert(name).replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

const notice = (text, y) => ({ text, xref: "paper", yref: "paper", x: 0.5, y, showarrow: false });

// A panel's name stands above it, where a long one has room.
const panelTitle = (text, y) => ({
  ...notice(text, y),
  x: 0,
  xanchor: "left",
  yanchor: "bottom",
  font: { color: colour("ink") },
});

function dashedLine(y) {
  const line = { color: colour("ink"), width: 1, dash: "dash" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line };
}

function dateLines(date) {
  const line = { color: colour("alarm"), width: 1.5 };
  return date ? [{ type: "line", x0: date, x1: date, yref: "paper", y0: 0, y1: 1, line }] : [];
}

function baseLayout(range) {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("faint") },
    showlegend: false,
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    hoverlabel: { bgcolor: "#fff", bordercolor: colour("neutral"), font: { color: colour("ink") } },
    margin: { l: 44, r: 12, t: 22, b: 40 },
    xaxis: { type: "date", range: range.map(iso), gridcolor: colour("rule"), hoverformat: "%Y-%m-%d" },
  };
}

const valueAxis = () => ({
  gridcolor: colour("rule"),
  zeroline: false,
  fixedrange: true,
  automargin: true,
  ticklabelstandoff: 4,
});

// The layout of a chart of H over time, with its line at 1/2. The panel reaches up to `top`.
function hurstLayout(range, date, isEstimated, top = 1) {
  const layout = baseLayout(range);
  return {
    ...layout,
    hovermode: "x unified",
    hoverdistance: 6,
    xaxis: { ...layout.xaxis, spikemode: "across", spikethickness: 1, spikedash: "solid" },
    yaxis: {
      ...valueAxis(),
      domain: [0, top],
      ...(isEstimated ? { autorangeoptions: { include: [0.45, 0.55] } } : { range: [0, 1] }),
    },
    shapes: [dashedLine(0.5), ...dateLines(date)],
    annotations: [
      panelTitle("Hurst exponent H", top),
      ...(isEstimated ? [] : [notice("No estimate for this choice", 0.7 * top)]),
    ],
  };
}

// Plotly's own ticks on a low log axis overlap, or are bare digits.
function logTicks(closes) {
  const logs = closes.filter((close) => close > 0).map(Math.log10).sort((a, b) => a - b);
  const [least, most] = [logs[0], logs.at(-1)];
  if (!(most - least > 0.7)) return { nticks: 5, tickformat: ",~g" };
  const multiples = most - least < 2 ? [1, 2, 5] : most - least < 3 ? [1, 3] : [1];
  const tickvals = [];
  for (let power = Math.floor(least); power <= most + 1; power++) {
    tickvals.push(...multiples.map((multiple) => multiple * 10 ** power));
  }
  return { tickvals, tickformat: least < -3 ? ".0e" : ",~r" };
}

// Draw a chart. A drag on it zooms all charts, and a double click undoes that.
async function drawPlot(id, { data, layout }, onClick) {
  await loadPlotly();
  const plot = byId(id);
  const isNew = !plot.data;
  await Plotly.react(plot, data, layout, PLOT_OPTIONS);
  if (!isNew) return;
  plot.on("plotly_relayout", (change) => {
    const ends = [0, 1].map((end) => change[`xaxis.range[${end}]`]);
    if (ends.every(Boolean)) zoomTo(ends.map((end) => dayOf(end.slice(0, 10))));
  });
  plot.on("plotly_doubleclick", () => zoomTo(null));
  if (onClick) plot.on("plotly_click", ({ points }) => onClick(points[0]));
  printLayouts.set(id, (isPrinting) => {
    const size = { width: isPrinting ? PRINTED_WIDTH : null, height: plot.clientHeight, autosize: !isPrinting };
    if (plot.offsetParent) Plotly.relayout(plot, size);
  });
}

// Wrap a drawing function, so that it does nothing if the night and the choice are the same as before.
function whenChanged(draw) {
  let drawn = [];
  return async (choice) => {
    const key = JSON.stringify(choice);
    if (drawn[0] === overview && drawn[1] === key) return;
    const night = overview;
    drawn = [];
    await draw(choice);
    drawn = [night, key];
  };
}
