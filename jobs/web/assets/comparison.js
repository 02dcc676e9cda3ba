// After Paul Tol's muted set, which leaves orange and blue to the regimes.
const LINE_COLOURS = ["#332288", "#44aa99", "#cc6677", "#999933", "#aa4499", "#117733", "#882255", "#777777"];

function drawComparison(element, rows, [from, to]) {
  const traces = rows.map(({ market, series, color }) => {
    const { dates, hurst } = seriesFrom(series, from);
    return {
      name: asText(market.name),
      x: dates,
      y: hurst,
      mode: "lines",
      line: { color, width: 1.3 },
      // The name is passed as data, because Plotly would expand a %{...} inside it.
      meta: [asText(market.name)],
      hovertemplate: "%{meta[0]} %{y:.3f}<extra></extra>",
    };
  });
  const starts = traces.flatMap(({ x, y }) => x[y.findIndex((value) => value !== null)] ?? []).sort();
  const start = starts.length ? Date.parse(starts[0]) : Math.max(from, to - 365 * DAY);
  return Plotly.react(element, traces, hurstLayout([start, to], starts.length > 0), PLOT_OPTIONS);
}
