const OLD_AFTER_DAYS = 4; // A long weekend passes without a warning.
const FIRST_COMPARED = 3;

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const chosen = byId("chosen");
const charted = data.markets.flatMap((market, place) => (market ? Object.assign(market, { place }) : []));
// The compared markets, by the colour of their lines. A market keeps its colour when another goes.
const compared = new Map(charted.slice(0, FIRST_COMPARED).map((market, k) => [LINE_COLOURS[k], market]));
let listed = [];
let drawing = Promise.resolve();

const switched = (name) => document.querySelector(`input[name=${name}]:checked`).value;

function choice() {
  const [window, reading] = [Number(switched("window")), switched("reading")];
  const view = data.windows.indexOf(window) * data.readings.length + data.readings.indexOf(reading);
  const end = Date.parse(data.lastDay) + DAY;
  const years = switched("years") === "all" ? Infinity : Number(switched("years"));
  return { window, reading, view, range: [end - years * 365.25 * DAY, end] };
}

async function seriesOf(market, view) {
  market.unpacked ??= unpack(market.history, data.windows.length * data.readings.length);
  return (await market.unpacked)(view);
}

async function showHeatmap({ view, range }) {
  const rows = listed.map(async (market) => ({ market, series: await seriesOf(market, view) }));
  await drawHeatmap(byId("heatmap"), await Promise.all(rows), range);
}

async function showMarket({ window, reading, view, range }) {
  const market = data.markets[chosen.value];
  const series = await seriesOf(market, view);
  const alerts = market.alerts.filter((one) => one.window === window && one.reading === reading);
  const doubts = market.doubts.map((text) => Object.assign(document.createElement("li"), { textContent: text }));
  byId("doubts").querySelector("ul").replaceChildren(...doubts);
  byId("doubts").hidden = doubts.length === 0;
  await drawMarket(byId("chart"), { market, series, alerts }, range);
}

function chip([color, market]) {
  const button = Object.assign(document.createElement("button"), { type: "button" });
  button.textContent = market.name;
  button.title = "Remove";
  button.style.setProperty("--colour", color);
  button.onclick = () => {
    compared.delete(color);
    redraw(showComparison);
  };
  return button;
}

async function showComparison({ view, range }) {
  if (byId("compare").hidden) return;
  byId("compared").replaceChildren(...[...compared].map(chip));
  byId("another").disabled = compared.size === LINE_COLOURS.length;
  const rows = [...compared].map(async ([color, market]) => ({
    market,
    color,
    series: await seriesOf(market, view),
  }));
  await drawComparison(byId("comparison"), await Promise.all(rows), range);
}

function compare(market) {
  const free = LINE_COLOURS.find((color) => !compared.has(color));
  if (market && free && ![...compared.values()].includes(market)) compared.set(free, market);
  byId("another").value = "";
  redraw(showComparison);
}

function showChoice({ window, reading }) {
  for (const label of document.querySelectorAll(".view")) {
    label.textContent = `${window}-day window, ${reading} reading`;
  }
}

// One drawing at a time, so that a slow one cannot overwrite a later choice.
function redraw(...parts) {
  main.setAttribute("aria-busy", "true");
  const mine = drawing
    .then(async () => {
      const now = choice();
      for (const part of parts) await part(now);
    })
    .catch(reportError)
    .then(() => drawing === mine && main.setAttribute("aria-busy", "false"));
  drawing = mine;
}

function choose(place) {
  chosen.value = place;
  redraw(showMarket);
  byId("market").scrollIntoView();
}

// If runs have stopped, the page would go on calling its markets up to date.
const age = Math.floor((Date.now() - Date.parse(data.written)) / DAY);
if (age >= OLD_AFTER_DAYS) {
  byId("age").textContent = `This page was written ${age} days ago, and shows freshness as it was then.`;
  byId("age").hidden = false;
}

const alphabetical = [...charted].sort((a, b) => collator.compare(a.name, b.name));
for (const list of [chosen, byId("another")]) {
  list.append(...alphabetical.map((market) => new Option(market.name, market.place)));
}
chosen.value = charted[0].place;
chosen.onchange = () => redraw(showMarket);
byId("another").onchange = (event) => compare(data.markets[event.target.value]);
document.querySelector(".switches").onchange = () =>
  redraw(showChoice, showMarket, showHeatmap, showComparison);

redraw(showChoice, showMarket);
const filters = [
  makeInteractive(byId("latest"), (rows) => {
    listed = rows.flatMap((row) => data.markets[row.dataset.place] ?? []);
    redraw(showHeatmap);
  }),
  ...["news", "attention", "alerts"].filter(byId).map((id) => makeInteractive(byId(id))),
];
if (byId("groups")) makeInteractive(byId("groups"));
redraw(showComparison, () =>
  byId("heatmap").on("plotly_click", ({ points }) => choose(points[0].customdata)),
);

function applyFilters() {
  const [text, group] = [byId("find").value.trim().toLowerCase(), byId("group")];
  const isWanted = (row) =>
    sortKey(row.cells[0]).toLowerCase().includes(text) &&
    (group.selectedIndex === 0 || row.dataset.group === group.value);
  for (const filter of filters) filter(isWanted);
}

byId("find").oninput = byId("group").onchange = applyFilters;
main.addEventListener("click", (event) => {
  if (!event.target.matches("a[data-market], a[data-group]")) return;
  event.preventDefault();
  const { market, group } = event.target.dataset;
  if (market) return choose(market);
  byId("group").selectedIndex = group;
  applyFilters();
  byId("stands").scrollIntoView();
});
