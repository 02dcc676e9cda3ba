// H of several markets on one chart.

// After Paul Tol's muted set, which leaves orange and blue to the regimes.
const LINE_COLOURS = ["#332288", "#44aa99", "#cc6677", "#999933", "#aa4499", "#117733", "#882255", "#777777"];
const FIRST_COMPARED = 3;

function comparedNames(view) {
  const names = new Set(view.compare ?? firstCharted(view, FIRST_COMPARED));
  return [...names].filter((name) => marketNamed.has(name)).slice(0, LINE_COLOURS.length);
}

// An empty value keeps the key in the address, where it means "none" rather than "the default".
const compare = (names) => go({ compare: names.length ? names : "" });

const lineColours = new Map();

// A market keeps its colour when another goes.
function assignColours(names) {
  for (const name of lineColours.keys()) if (!names.includes(name)) lineColours.delete(name);
  for (const name of names.filter((one) => !lineColours.has(one))) {
    const taken = [...lineColours.values()];
    lineColours.set(name, LINE_COLOURS.find((color) => !taken.includes(color)));
  }
}

function comparisonFigure(rows, choice) {
  const starts = rows.map(({ series }) => series.day[series.regime.findIndex(Boolean)] ?? Infinity);
  const range = fittedRange(choice, Math.min(...starts));
  const data = rows.map(({ name, series }) => {
    const { date, hurst } = seriesWithin(series, range);
    return {
      name: asText(name),
      x: date,
      y: hurst,
      mode: "lines",
      line: { color: lineColours.get(name), width: 1.3 },
      // The name is passed as data, because Plotly would expand a %{...} inside it.
      meta: [asText(name)],
      hovertemplate: "%{meta[0]} %{y:.3f}<extra></extra>",
    };
  });
  const isEstimated = data.some(({ y }) => y.some((hurst) => hurst !== null));
  return { data, layout: hurstLayout(range, choice.date, isEstimated) };
}

function chip(name, names) {
  function remove() {
    compare(names.filter((other) => other !== name));
    byId("compare").querySelector("h2").focus({ preventScroll: true });
  }
  return button(name, remove, { style: `--colour:${lineColours.get(name)}`, "aria-label": `Remove ${inert(name)}` });
}

const drawComparison = whenChanged(async ({ names, ...choice }) => {
  assignColours(names);
  fill(byId("compared"), names.map((name) => chip(name, names)));
  const isFull = names.length === LINE_COLOURS.length;
  Object.assign(byId("another"), { disabled: isFull, placeholder: isFull ? "Eight at most" : "Add a market" });
  const all = await Promise.all(names.map(async (name) => ({ name, series: await seriesOf(name, choice) })));
  const lacking = all.filter(({ series }) => !series).map(({ name }) => element("p", {}, whyNoChart(name)));
  fillOrHide(byId("compare-left-out"), lacking);
  const figure = () => comparisonFigure(all.filter(({ series }) => series), choice);
  const picture = { title: "Markets compared", subtitle: fitInWords(choice), height: 440, legend: true };
  byId("comparison-png").onclick = reporting(() => savePng("comparison", figure(), picture));
  await drawPlot("comparison", figure());
});

async function showComparison(view) {
  if (!byId("compare").hidden) await drawComparison({ names: comparedNames(view), ...chartChoice(view) });
}

function setUpComparison() {
  makePicker(byId("another"), { onPick: (name) => compare([...new Set([...comparedNames(currentView()), name])]) });
}
