// The regimes over time of the markets on the table's page.

// One bar for each spell rather than a grid of cells, which would drop the short ones.
function spellTraces(bars) {
  return ["neutral", "anti-persistent", "persistent"].map((regime) => {
    const own = bars.filter((bar) => bar.regime === regime);
    const describe = ({ market, first, last, quality }) =>
      `<b>${asText(market.market)}</b> ${stateInWords(regime, market.kind)}<br>${iso(first)} to ${iso(last)}` +
      (quality ? `<br>Doubtful: ${overview.doubts[quality]}` : "");
    return {
      type: "bar",
      name: regime,
      orientation: "h",
      width: 0.78,
      base: own.map(({ first }) => iso(first)),
      x: own.map(({ first, end }) => (end - first) * DAY_IN_MS),
      y: own.map(({ row }) => row),
      customdata: own.map(({ market }) => market.market),
      hoverinfo: "text",
      hovertext: own.map(describe),
      marker: {
        color: colour(regime),
        line: { color: colour(regime), width: 0.6 }, // So that a spell of one day still shows.
        pattern: {
          shape: own.map(({ quality }) => (quality ? "/" : "")),
          fillmode: "overlay",
          fgcolor: regime === "neutral" ? colour("ink") : "#fff",
          fgopacity: 0.8,
          size: 5,
          solidity: 0.25,
        },
      },
    };
  });
}

function heatmapFigure(rows, choice) {
  const LONG_WEEKEND = 5;
  const bars = rows.flatMap(({ market, spells }, row) =>
    spells.map((spell, k) => {
      const next = spells[k + 1]?.first;
      return { ...spell, market, row, end: next - spell.last <= LONG_WEEKEND ? next : spell.last + 1 };
    }),
  );
  const longest = byId("heatmap").clientWidth < 600 ? 11 : 24;
  const label = ([...letters]) =>
    letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : letters.join("");
  const base = baseLayout(fittedRange(choice, Math.min(...rows.map(({ spells }) => spells[0]?.first ?? Infinity))));
  const layout = {
    ...base,
    height: 44 + Math.max(rows.length, 1) * (rows.length > 8 ? 21 : 30),
    barmode: "overlay",
    hovermode: "closest",
    margin: { ...base.margin, t: 4 },
    xaxis: { ...base.xaxis, showgrid: true, visible: bars.length > 0 },
    yaxis: {
      ...valueAxis(),
      range: [Math.max(rows.length, 1) - 0.5, -0.5],
      tickvals: rows.map((_, row) => row),
      ticktext: rows.map(({ market }) => asText(label(market.market))),
      tickfont: { color: colour("ink") },
      showgrid: false,
    },
    shapes: dateLines(choice.date),
    annotations: bars.length ? [] : [notice("Nothing to show for this choice", 0.5)],
  };
  return { data: spellTraces(bars), layout };
}

const drawHeatmap = whenChanged(async ({ names, ...choice }) => {
  async function rowOf(name) {
    const market = marketNamed.get(name);
    if (isWatched(choice) || !market.last_close) return { market, spells: watchedSpells(market) };
    const series = await seriesOf(name, choice);
    return { market, spells: series && spellsOf(series) };
  }
  const all = await Promise.all(names.map(rowOf));
  const rows = all.filter(({ spells }) => spells);
  fillOrHide(
    byId("heatmap-left-out"),
    rows.length < all.length && [
      `For ${whole(all.length - rows.length)} of these markets, this file has only the ${fitInWords(overview.watched)}. `,
      code("glks serve"), " has the others.",
    ],
  );
  byId("rough-key").hidden = rows.every(({ market }) => market.kind === "price");
  const figure = () => heatmapFigure(rows, choice);
  const { height } = figure().layout;
  const picture = { title: "Regimes over time", subtitle: fitInWords(choice), height: height + 120, legend: true };
  byId("heatmap-png").onclick = reporting(() => savePng("regimes", figure(), picture));
  byId("heatmap").style.height = `${height}px`;
  await drawPlot("heatmap", figure(), ({ customdata }) => {
    go({ market: customdata });
    jumpTo("market");
  });
});

const showHeatmap = (view, rows) => drawHeatmap({ names: rows.map(({ market }) => market), ...chartChoice(view) });
