// Tables of changes: what is new, the log of all markets, and the log of the chosen one.

const LOG_FIELDS = [
  ...["date", "market", "group", "signal", "previous", "state", "window", "reading"],
  ...["hurst", "ci_low", "ci_high", "earlier_hurst", "probability", "onset_earliest", "onset_likely", "onset_latest"],
  ...["historical", "withdrawn"],
];

const changeTable = (id, mostPrinted) =>
  makeTable(id, { pageSize: 8, mostPrinted, rowClass: (entry) => (entry.withdrawn ? "withdrawn" : "") });
const newsTable = changeTable("news");
const logTable = changeTable("log", 40);
const ownLogTable = changeTable("own-log");

const withGroups = (entries) => entries.map((entry) => ({ ...entry, group: marketNamed.get(entry.market).group }));

function changeCell({ market, signal, previous, state, label, withdrawn, doubtful, caveat }) {
  const { kind } = marketNamed.get(market);
  const look = { early: signal === "warning", unsure: withdrawn || doubtful };
  if (signal === "regime" && isRough(state, kind)) {
    return [pill("rough", label, look), " ", small(ROUGH_IS_NORMAL)];
  }
  const before = state === "neutral" && small(`was ${stateInWords(previous, kind)} `);
  return [pill(state, label, look), " ", before, caveat && tags([caveat])];
}

function onsetCell(entry) {
  if (entry.state === "neutral" || marketNamed.get(entry.market).kind !== "price") return null;
  return entry.onset_likely ? element("span", {}, onsetInWords(entry)) : small("no clear start");
}

function evidenceCell(entry) {
  if (entry.hurst === null) return `probability ${entry.probability.toFixed(2)}`;
  if (entry.earlier_hurst !== null) return `H from ${entry.earlier_hurst.toFixed(3)} to ${entry.hurst.toFixed(3)}`;
  return [`H ${entry.hurst.toFixed(3)} `, small(`(${interval(entry)})`)];
}

function foundCell(entry) {
  return [
    entry.withdrawn ? tags(["withdrawn after a revision"]) : entry.historical ? "in history " : "live ",
    entry.doubtful && tags(["doubtful"]),
    entry.window && !isWatched(entry) && small(fitInWords(entry)),
  ];
}

const CHANGE_COLUMNS = [
  { field: "date", label: "Date", cell: (entry) => entry.date },
  { field: "label", label: "Change", cell: changeCell },
  { field: "onset_likely", label: "Probably began", cell: onsetCell },
  { field: "evidence", label: "Evidence", key: (entry) => entry.hurst ?? entry.probability, cell: evidenceCell },
  { field: "historical", label: "Found", cell: foundCell },
];

function showNews(view) {
  const isWanted = nameFilter(view);
  // A caveat is of the latest window, so older changes are shown without it.
  const withCaveat = (entry) => ({ ...entry, caveat: marketNamed.get(entry.market).caveat });
  const entries = withGroups(overview.news.filter(({ market }) => isWanted(market))).map(withCaveat);
  byId("changed").hidden = overview.news.length === 0;
  const csv = { name: `changes-${overview.last_day}`, fields: LOG_FIELDS };
  newsTable([...marketColumns(), ...CHANGE_COLUMNS], entries, csv);
}

// Return the latest entries, and how many there are in all. A server gives them a part at a time.
async function readLog(filter, parts = Infinity) {
  let [entries, total] = [[], Infinity];
  for (let part = 0; part < parts && entries.length < total; part++) {
    const skip = entries.length;
    const found = await remember(["log", filter, skip], () => source.log(filter, skip));
    entries = entries.concat(withGroups(found.entries));
    total = found.total;
  }
  return { entries, total };
}

function whatTheFileLacksOfTheLog(isWanted) {
  const logged = overview.markets.reduce((sum, row) => sum + (isWanted(row.market) ? row.logged : 0), 0);
  const lacking = logged - file.entries.filter(({ market }) => isWanted(market)).length;
  return lacking > 0 && [
    `This file leaves out ${whole(lacking)} of the ${counted(logged, "change")}. `,
    code("glks serve"), " and ", code("glks alerts"), " have them all.",
  ];
}

async function showLog(view) {
  const filter = { find: view.find, group: view.group, to: view.date };
  const parts = parseInt(addressNow().get("log-parts")) || 1;
  const { entries, total } = await readLog(filter, Math.max(1, parts));
  fill(byId("log-count"), counted(total, "change"), view.date && ` up to ${view.date}`);
  const older = entries.length < total && [
    `The table has the latest ${whole(entries.length)}, and the download has all. `,
    viewLink({ "log-parts": parts + 1 }, null, "Add older ones"),
  ];
  fillOrHide(byId("log-left-out"), isServed ? older : whatTheFileLacksOfTheLog(nameFilter(view)));
  const allRows = async () => (await readLog(filter)).entries;
  logTable([...marketColumns(), ...CHANGE_COLUMNS], entries, { name: "log", fields: LOG_FIELDS, allRows });
}

function showOwnLog(name, entries) {
  fill(byId("own-log-count"), counted(marketNamed.get(name).logged, "change"));
  fillOrHide(byId("own-log-left-out"), !isServed && whatTheFileLacksOfTheLog((other) => other === name));
  byId("own-log").hidden = entries.length === 0;
  const hasOnsets = marketNamed.get(name).kind === "price";
  const columns = CHANGE_COLUMNS.filter(({ cell }) => hasOnsets || cell !== onsetCell);
  ownLogTable(columns, entries, { name: `log-${name}`, fields: LOG_FIELDS });
}
