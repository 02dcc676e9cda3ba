// The top of the page: the headline, and each count against chance.

const OLD_AFTER_DAYS = 4; // A long weekend passes without a warning.
const MOST_NAMED = 4;

function showSummary(view) {
  const { last_day, as_of, is_narrowed } = overview;
  const selection = is_narrowed ? ", for a selection of the store's markets" : "";
  fill(byId("eyebrow"), "Market efficiency", last_day && `, with closes to ${last_day}`, `${selection}. `, as_of);
  document.title = [view.market, `Market efficiency${last_day ? `, ${view.date ?? last_day}` : ""}`]
    .filter(Boolean)
    .map(inert)
    .join(" · ");
  document.body.classList.toggle("past", view.date !== null);
  document.body.classList.toggle("empty", !last_day);
  if (view.date) showPastHeadline(view.date);
  else showHeadline();
  const ofTheRun = overview.problems.filter(({ market }) => market === null);
  fill(byId("run-problems"), ofTheRun.map((problem) => element("p", { class: "warning" }, withCommands(problem.detail))));
  showAge();
}

function showHeadline() {
  const { tally, headline, changed } = overview;
  fill(byId("headline"), headline).className = tally.in_regime > tally.in_regime_chance_limit ? "beyond" : "";
  fill(byId("tiles"), latestTiles());
  fill(
    byId("summary"),
    changed && [overview.news.length ? viewLink({}, "changed", changed) : changed, ". "],
    overview.problems.some(needsAttention)
      ? [viewLink({}, "needs-attention", attentionInWords(overview.problems)), "."]
      : overview.last_day && "No market needs attention.",
  );
}

function showPastHeadline(date) {
  const { estimated, in_regime, anti_persistent, persistent } = countRegimesOn(overview.markets, date);
  const verb = in_regime === 1 || estimated === 1 ? "was" : "were";
  const count = `${whole(in_regime)} of ${counted(estimated, "market")} ${verb} in a regime`;
  fill(byId("headline"), `On ${date}, `, estimated ? count : "no price had an estimate").className = "";
  const byChance = `By chance: about ${roughly(estimated * overview.chance)}.`;
  fill(byId("tiles"), estimated > 0 && [
    tile("In a regime", "regime", in_regime, estimated, null, byChance),
    tile("Anti-persistent", null, anti_persistent, estimated, null, "Moves had tended to reverse."),
    tile("Persistent", null, persistent, estimated, null, "Moves had tended to continue."),
  ]);
  fill(
    byId("summary"),
    viewLink({ show: "regime" }, "stands", "List them"),
    ", or ",
    viewLink({ date: null }, null, `go back to ${overview.last_day}`),
    ".",
  );
}

function tile(title, show, count, total, mark, remark) {
  const everywhere = { show, find: null, group: null };
  return element(
    "div",
    { class: "tile" },
    element("p", {}, show ? viewLink(everywhere, "stands", title) : element("span", {}, title), mark),
    element("p", {}, element("strong", {}, whole(count)), ` of ${whole(total)}`),
    element("p", { class: "remark" }, remark),
  );
}

function latestTiles() {
  const { tally } = overview;
  const againstChance = (title, show, field, total) => {
    const [count, expected, limit] = ["", "_by_chance", "_chance_limit"].map((end) => tally[field + end]);
    const remark = `By chance: about ${roughly(expected)}, seldom over ${whole(limit)}.`;
    return total > 0 && tile(title, show, count, total, verdict(count, limit), remark);
  };
  const rough = `${whole(tally.rough)} rough, which is ${ROUGH_IS_NORMAL}.`;
  return [
    againstChance("In a regime", "regime", "in_regime", tally.estimated),
    againstChance("Early warnings", "warned", "warned", tally.scored),
    tally.estimated > 0 && tile("Significant", "significant", tally.clear, tally.estimated, null, significantNames()),
    tally.volatilities > 0 &&
      tile("Changes of roughness", "roughness", tally.roughness_changed, tally.volatilities, null, rough),
  ];
}

function significantNames() {
  const significant = overview.markets.filter((market) => market.clear && market.is_counted);
  if (significant.length === 0) return "None, after allowing for the number tested.";
  const named = significant
    .slice(0, MOST_NAMED)
    .map(({ market, caveat }, k) => [k > 0 && ", ", marketLink(market), caveat && ` (${caveat})`]);
  const more = significant.length - MOST_NAMED;
  return [named, more > 0 && ` and ${whole(more)} more`];
}

const SECTIONS = {
  changed: "What changed",
  "needs-attention": "Problems",
  "group-counts": "Groups",
  stands: "All markets",
  market: "Chart",
  compare: "Compare",
  "over-time": "Over time",
  "whole-log": "Log",
};

function showContents() {
  const shown = Object.entries(SECTIONS).filter(([id]) => getComputedStyle(byId(id)).display !== "none");
  fill(byId("contents"), shown.map(([id, label]) => viewLink({}, id, label)));
}

// If runs have stopped, a file would go on calling its markets up to date.
function showAge() {
  const age = isServed ? 0 : Math.floor((Date.now() - Date.parse(embedded.file.written)) / DAY_IN_MS);
  const text = `This page was written ${age} days ago, and shows freshness as it was then.`;
  fillOrHide(byId("age"), age >= OLD_AFTER_DAYS && text);
}
