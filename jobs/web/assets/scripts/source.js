// Where the page gets what it shows. A file holds it all, and a served page fetches it.

const embedded = JSON.parse(byId("data").textContent);
const isServed = !embedded.file;

// Undo `as_table` of contents.py.
const records = ({ columns, rows }) =>
  rows.map((row) => Object.fromEntries(columns.map((name, k) => [name, row[k]])));

let overview; // What `page_overview` in contents.py gives, with its tables as records.
let marketNamed;
const remembered = new Map();
const MOST_REMEMBERED = 400;

function takeOverview(given) {
  const [markets, news] = [given.markets, given.news].map(records);
  overview = { ...given, markets, news };
  marketNamed = new Map(markets.map((market) => [market.market, market]));
  remembered.clear();
}

const hasVolatility = () => overview.markets.some(({ kind }) => kind === "volatility");

// Compute something once for each night. A failure is not remembered.
function remember(key, compute) {
  const text = JSON.stringify(key);
  if (!remembered.has(text)) {
    if (remembered.size >= MOST_REMEMBERED) remembered.delete(remembered.keys().next().value);
    const result = compute();
    result.catch(() => remembered.delete(text));
    remembered.set(text, result);
  }
  return remembered.get(text);
}

class NewNight extends Error {}

// Addresses are relative, so that the page also works behind a proxy, under any path.
async function ask(route, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null);
  const reply = await fetch(`data/${route}?${new URLSearchParams(given)}`).catch(() => {
    throw new Error("the server does not answer");
  });
  const body = await reply.json().catch(() => ({ detail: `the reply was ${reply.status}` }));
  if (!reply.ok) throw new Error(body.detail);
  return body;
}

// The page never shows parts of two nights together.
async function askOfThisNight(route, parameters) {
  const body = await ask(route, parameters);
  if (body.night !== overview.night) throw new NewNight();
  return body;
}

const server = {
  market: (name) => askOfThisNight("market", { market: name }),
  day: async (date) => records((await askOfThisNight("day", { date })).markets),
  async log(filter, skip) {
    const { entries, total } = await askOfThisNight("log", { ...filter, skip });
    return { entries: records(entries), total };
  },
};

const file = {
  markets: new Map(embedded.file?.markets.map((market) => [market.market, market])),
  entries: embedded.file ? records(embedded.file.log) : [],
  market: async (name) => file.markets.get(name),
  async day(date) {
    const found = [];
    for (const { market } of file.markets.values()) {
      const series = await seriesOf(market, overview.watched);
      if (series) found.push({ market, ...standingOn(series, dayOf(date)) });
    }
    return found;
  },
  async log({ market, to, ...filter }) {
    const isWanted = market ? (name) => name === market : nameFilter(filter);
    const entries = file.entries.filter((entry) => isWanted(entry.market) && (!to || entry.date <= to));
    return { entries, total: entries.length };
  },
};

const source = isServed ? server : file;
const marketDetails = (name) => remember(["market", name], () => source.market(name));

let plotlyLoading;

// Plotly is large, so it is started only once the first screen has been shown.
function loadPlotly() {
  plotlyLoading ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    if (isServed) {
      script.src = embedded.plotly;
      script.onload = resolve;
      script.onerror = () => {
        plotlyLoading = null;
        reject(new Error("the server does not answer"));
      };
    } else {
      script.text = byId("plotly").textContent;
    }
    afterPaint(() => {
      document.head.append(script);
      if (!isServed) resolve();
    });
  });
  return plotlyLoading;
}

// A tab in the background paints nothing.
function afterPaint(action) {
  if (document.hidden) setTimeout(action);
  else requestAnimationFrame(() => setTimeout(action));
}
