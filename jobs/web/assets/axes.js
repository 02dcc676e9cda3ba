const PLOT_OPTIONS = { displayModeBar: false, responsive: true, showTips: false };

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const iso = (time) => new Date(time).toISOString().slice(0, 10);
const shown = (regime, kind) =>
  regime === "anti-persistent" && kind === "volatility" ? "rough" : regime;
// Plotly reads its labels as a kind of HTML.
const asText = (name) => name.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

const notice = (text, y) => ({ text, xref: "paper", yref: "paper", x: 0.5, y, showarrow: false });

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

const valueAxis = () => ({
  gridcolor: colour("rule"),
  zeroline: false,
  fixedrange: true,
  automargin: true,
});

// The layout of a chart of H over time, with its line at 1/2.
function hurstLayout(range, estimated) {
  const layout = baseLayout(range);
  const half = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 0.5, y1: 0.5 };
  return {
    ...layout,
    hovermode: "x unified",
    hoverdistance: 6,
    margin: { l: 56, r: 12, t: 6, b: 28 },
    xaxis: { ...layout.xaxis, spikemode: "across", spikethickness: 1, spikedash: "solid" },
    yaxis: {
      ...valueAxis(),
      title: { text: "Hurst exponent H", standoff: 6 },
      ...(estimated ? { autorangeoptions: { include: [0.45, 0.55] } } : { range: [0, 1] }),
    },
    shapes: [{ ...half, line: { color: colour("ink"), width: 1, dash: "dash" } }],
    annotations: estimated ? [] : [notice("No estimate for this choice", 0.4)],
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
