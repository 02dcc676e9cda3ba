// The section of the chosen market: what stands, its chart, its doubts about closes, and its log.

const HISTORY_FIELDS = ["date", "close", "window", "reading", "hurst", "ci_low", "ci_high", "regime", "doubt"];

// The markets to chart until the reader chooses: the first of the group, apart from thin or pegged ones.
function firstCharted({ group }, count) {
  const hasChart = ({ market, last_close }) => (isServed ? last_close : file.markets.get(market)?.history);
  return overview.markets
    .filter((row) => (group === null || row.group === group) && hasChart(row))
    .sort((a, b) => Boolean(a.caveat) - Boolean(b.caveat))
    .slice(0, count)
    .map(({ market }) => market);
}

function whyNoChart(name) {
  if (!marketNamed.get(name).last_close) return `${name} has no prices, so there is nothing to chart.`;
  const command = `glks report one.html --market='${name.replaceAll("'", "'\\''")}'`;
  return [`To stay small, this file has no chart of ${name}. `, code("glks serve"), " has every chart, and ", code(command), " writes this one."];
}

// Return what stands for the chosen date, window and reading, in the form of a row of the table.
function standingOf(market, series, choice) {
  if (!choice.date && (isWatched(choice) || !series)) return market;
  const lastEstimate = series?.day[series.regime.findLastIndex(Boolean)];
  const day = choice.date ? dayOf(choice.date) : (lastEstimate ?? dayOf(overview.last_day));
  const estimate = series ? standingOn(series, day) : { hurst: null };
  const standing = regimeOn(series ? spellsOf(series) : watchedSpells(market), day);
  return { kind: market.kind, ...estimate, ...standing, ...(choice.date ? {} : { notes: market.notes }) };
}

function facts(row, log, { scaling, weights }) {
  const fact = (label, ...value) => element("div", {}, element("dt", {}, label), element("dd", {}, value));
  const entryOf = (signal, date) => log.find((entry) => entry.signal === signal && entry.date === date && !entry.withdrawn);
  const [start, change] = [entryOf("regime", row.since), entryOf("roughness", row.roughness_since)];
  const warning = warningCell(row);
  const leg = ([name, weight], k) => [k > 0 && ", ", marketNamed.has(name) ? marketLink(name) : name, ` ${weight}`];
  return [
    fact("Regime", regimePill(row, row.regime && ` since ${row.since ?? "the start"}`)),
    start?.onset_likely && fact("Probably began", onsetInWords(start)),
    row.hurst !== null && fact(`H on ${row.date}`, element("b", {}, row.hurst.toFixed(3)), " ", small(`(${interval(row)})`)),
    row.clear && fact("q", qCell(row)),
    warning && fact(row.kind === "price" ? "Early warning" : "Change of roughness", warning),
    change && fact(`On ${change.date}`, evidenceCell(change)),
    weights.length > 0 && fact("Weights", weights.map(leg)),
    row.notes.length > 0 && fact("Notes", tags(row.notes, row.retired)),
    row.scaling && element("div", { class: "sentence" }, element("dt", {}, "Measured scaling, which is no forecast"), element("dd", {}, scaling)),
  ];
}

function saveHistory({ market: name, kind }, series, { window, reading }) {
  const rows = series.day.map((day, k) => ({
    ...Object.fromEntries(Object.entries(series).map(([field, values]) => [field, values[k]])),
    date: iso(day),
    close: series.close[k] && Number(series.close[k].toPrecision(7)),
    doubt: overview.doubts[series.quality[k]],
    window,
    reading,
  }));
  const thinned = !isServed && embedded.file.step > 1 ? "-thinned" : "";
  const fields = [...HISTORY_FIELDS, kind === "price" ? "warning" : "roughness_change"];
  saveCsv(`${name}-${window}-${reading}${thinned}`, fields, rows.filter(({ close }) => close !== null));
}

// Show a text in place of the chart, so that no other market's chart is left under the name.
function showInPlaceOfChart(text) {
  fillOrHide(byId("no-chart"), text);
  byId("charted").hidden = Boolean(text);
}

const drawMarket = whenChanged(async ({ name, ...choice }) => {
  const market = marketNamed.get(name);
  const [series, details, { entries }] = await Promise.all([
    seriesOf(name, choice),
    marketDetails(name),
    readLog({ market: name }),
  ]);
  const { doubts } = details;
  const standing = standingOf(market, series, choice);
  fill(byId("market-fit"), market.group && `${market.group}; `, fitInWords(series ? choice : overview.watched));
  fill(byId("facts"), facts(standing, isWatched(choice) ? entries : [], details));
  fill(byId("doubts").firstElementChild, `Held closes and jumps (${whole(doubts.length)})`);
  fill(byId("doubts").lastElementChild, doubts.map((text) => element("li", {}, withCommands(text))));
  byId("doubts").hidden = doubts.length === 0;
  byId("market").dataset.kind = market.kind;
  showInPlaceOfChart(!series && whyNoChart(name));
  if (!series) return showRange(choice.range);

  const range = fittedRange(choice, series.day[0]);
  const figure = () => marketFigure(market, series, entries, choice, range);
  const { hurst, regime, since, date } = standing;
  const state = regime ? `On ${date}: H ${hurst.toFixed(3)}, ${stateInWords(regime, market.kind)} since ${since ?? "the start"}. ` : "";
  const picture = { title: name, subtitle: `${state}${fitInWords(choice)}.`, height: 560 };
  byId("chart-png").onclick = reporting(() => savePng(`${name}-${choice.window}-${choice.reading}`, figure(), picture));
  byId("chart-csv").onclick = () => saveHistory(market, series, choice);
  showRange(range);
  await drawPlot("chart", figure());
});

const chartChoice = (view) => {
  const { window, reading, date, zoom } = view;
  return { window, reading, date, zoom, range: chosenRange(view) };
};

async function showMarket(view) {
  const name = view.market ?? firstCharted(view, 1)[0] ?? firstCharted({ group: null }, 1)[0];
  const section = byId("market");
  // Until the new market is drawn, the old one is hidden.
  section.classList.toggle("waiting", section.dataset.market !== name);
  fill(byId("market-name"), name);
  const isKnown = marketNamed.has(name);
  fillOrHide(byId("unknown-market"), !isKnown && `There is no market ${name} on this page.`);
  byId("known-market").hidden = byId("market-fit").hidden = !isKnown;
  if (!isKnown) return;
  await drawMarket({ name, ...chartChoice(view) });
  showOwnLog(name, (await readLog({ market: name })).entries);
  section.dataset.market = name;
  section.classList.remove("waiting");
}

function setUpMarket() {
  makePicker(byId("other-market"), { onPick: (name) => go({ market: name }) });
  const step = embedded.file?.step;
  for (const note of document.querySelectorAll(".thinned")) {
    fillOrHide(
      note,
      step > 1 && [
        `In this file, the lines and their downloads have one day in ${step} before the last ${embedded.file.recent_days} closes. `,
        "Regimes keep their exact dates. ", code("glks serve"), " has every day.",
      ],
    );
  }
}
