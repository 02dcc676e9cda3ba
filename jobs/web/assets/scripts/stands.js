// The table of what stands now, or of what stood on the chosen date.

const marketTable = makeTable("markets", {
  pageSize: 20,
  rowClass: (row) => (row.notes.length ? "troubled" : ""),
});

const CSV_FIELDS = [
  ...["market", "group", "kind", "date", "regime", "since", "hurst", "ci_low", "ci_high"],
  ...["warning", "roughness_change"],
];
const LATEST_CSV_FIELDS = [
  ...CSV_FIELDS,
  ...["warning_since", "probability", "q_brownian", "clear", "scaling", "roughness_since", "last_close", "notes"],
];

// Return a row for each market that had an estimate or a warning on a date, the furthest from 1/2 first.
function marketsOn(date) {
  return remember(["day", date], async () => {
    const estimates = new Map((await source.day(date)).map((row) => [row.market, row]));
    const rows = overview.markets.map((latest) => {
      const { market, group, kind } = latest;
      const standing = regimeOn(watchedSpells(latest), dayOf(date));
      const estimate = estimates.get(market) ?? { date: null, hurst: null, warning: null };
      return { ...estimate, market, group, kind, ...standing, is_counted: kind === "price" && standing.regime !== null };
    });
    const rank = (row) => 2 * SHOWN.regime.test(row) + (row.is_counted ? 1 + Math.abs((row.hurst ?? 0.5) - 0.5) : 0);
    return rows.filter((row) => row.regime || row.warning).sort((a, b) => rank(b) - rank(a));
  });
}

// The interval as a bar, H as a dot, and 1/2 as the line through the middle.
function intervalColumn(rows) {
  const widest = rows
    .filter((row) => row.hurst !== null && row.kind === "price")
    .reduce((most, row) => Math.max(most, 0.5 - row.ci_low, row.ci_high - 0.5), 0.05);
  const along = (hurst) => `${(50 + (48 * (hurst - 0.5)) / widest).toFixed(1)}%`;
  function cell(row) {
    if (row.hurst === null) return null;
    if (row.kind !== "price") return interval(row); // Volatility is far from 1/2, and off the scale.
    const style = `--low:${along(row.ci_low)};--at:${along(row.hurst)};--high:${along(row.ci_high)}`;
    return [interval(row), element("span", { class: `gauge ${row.regime}`, style }, element("i"))];
  }
  return { field: "ci_low", label: `${overview.level} interval`, cell };
}

function qCell({ q_brownian, clear }) {
  if (!clear) return q_brownian?.toFixed(3);
  return element("strong", { title: `q = ${q_brownian.toPrecision(2)}` }, "significant");
}

function warningCell({ warning, warning_since, probability, roughness_change, roughness_since }) {
  if (isRaised(roughness_change)) {
    const since = roughness_since && element("small", { class: "below" }, `since ${roughness_since}`);
    return [pill(roughness_change, roughness_change), " ", since];
  }
  if (!warning && !roughness_change) return null;
  if (!isRaised(warning)) return element("small", { class: "calm" }, "none");
  const isFading = probability < overview.warn_at;
  const title = warning_since && `${warning} since ${warning_since}; probability now ${probability.toFixed(2)}`;
  return pill(warning, isFading ? "fading" : warning, { early: true, unsure: isFading, title });
}

function lastCloseCell({ last_close, date, notes, retired }) {
  const isFine = notes.length === 0;
  return [
    last_close && element("span", isFine ? { class: "fine", title: "up to date" } : {}, last_close),
    " ",
    tags(notes, retired),
    date && date !== last_close && small(`The estimate is of ${date}.`),
  ];
}

function standingColumns(rows, isPast) {
  const estimate = [
    ...marketColumns(),
    { field: "regime", label: "Regime", cell: regimePill },
    {
      field: "since",
      label: "Since",
      key: (row) => row.regime && (row.since ?? "0"),
      cell: (row) => row.regime && (row.since ?? "the start"),
    },
    { field: "hurst", label: "H", cell: (row) => row.hurst?.toFixed(3) },
    intervalColumn(rows),
  ];
  const warning = {
    field: "warning",
    label: hasVolatility() ? "Warning or change" : "Early warning",
    key: (row) => [row.warning, row.roughness_change].find(isRaised),
    cell: warningCell,
  };
  if (isPast) {
    const cell = (row) => [row.date && element("span", {}, row.date), " ", tags(row.notes)];
    return [...estimate, warning, { field: "date", label: "Estimate of", cell }];
  }
  return [
    ...estimate,
    { field: "q_brownian", label: "q", cell: qCell },
    { field: "scaling", label: "Scaling", cell: (row) => row.scaling?.toFixed(2) },
    warning,
    { field: "last_close", label: "Last close", cell: lastCloseCell },
  ];
}

function whatTheFileLacksOnADay() {
  const { step, uncharted } = embedded.file;
  const lacks = [
    step > 1 && `It has H for one old day in ${step}, so an estimate may be a few days early`,
    uncharted > 0 && `It has no H or warning for the ${counted(uncharted, "market")} without a chart`,
  ].filter(Boolean);
  return lacks.length > 0 && [`This file has every regime. ${lacks.join(". ")}. `, code("glks serve"), " has them all."];
}

// Returns the rows of the table's page.
async function showStands(view) {
  const { date, show } = view;
  const all = date ? await marketsOn(date) : overview.markets;
  const isWanted = nameFilter(view);
  const rows = all.filter((row) => isWanted(row.market) && SHOWN[show].test(row));
  fill(byId("stands-title"), date ? `What stood on ${date}` : "What stands");
  const only = show !== "all" && `; only ${SHOWN[show].label.toLowerCase()}`;
  fill(byId("stands-fit"), fitInWords(overview.watched), only);
  fillOrHide(byId("details"), !filterInWords(view) && overview.details.join(" "));
  fillOrHide(byId("day-left-out"), date && !isServed && whatTheFileLacksOnADay());
  const csv = { name: `markets-${date ?? overview.last_day}`, fields: date ? CSV_FIELDS : LATEST_CSV_FIELDS };
  return marketTable(standingColumns(rows, date !== null), rows, csv);
}
