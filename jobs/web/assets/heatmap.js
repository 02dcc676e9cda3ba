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
