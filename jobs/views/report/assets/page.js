const OLD_AFTER_DAYS = 4; // A long weekend passes without a warning.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const main = document.querySelector("main");
const chosen = byId("chosen");
const charted = data.markets.flatMap((market, place) => (market ? Object.assign(market, { place }) : []));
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
  await drawMarket(byId("chart"), { market, series, alerts, level: data.level }, range);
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
chosen.append(...alphabetical.map((market) => new Option(market.name, market.place)));
chosen.value = charted[0].place;
chosen.onchange = () => redraw(showMarket);
document.querySelector(".switches").onchange = () => redraw(showChoice, showHeatmap, showMarket);
main.addEventListener("click", (event) => {
  if (!event.target.matches("a[data-market]")) return;
  event.preventDefault();
  choose(event.target.dataset.market);
});

const filters = [
  enlivenTable(byId("latest"), (rows) => {
    listed = rows.flatMap((row) => data.markets[row.dataset.place] ?? []);
    redraw(showHeatmap);
  }),
  ...(byId("alerts") ? [enlivenTable(byId("alerts"))] : []),
];
byId("find").oninput = (event) => filters.forEach((filter) => filter(event.target.value));
redraw(showChoice, showMarket, () =>
  byId("heatmap").on("plotly_click", ({ points }) => choose(points[0].customdata)),
);
