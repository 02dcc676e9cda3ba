// The table of the markets' problems. Those of the run are at the top of the page.

const problemTable = makeTable("problems", { pageSize: 8 });

const needsAttention = ({ market, category }) => market !== null && overview.need_attention.includes(category);

function attentionInWords(problems) {
  const count = problems.filter(needsAttention).length;
  return count ? `${counted(count, "item")} ${count === 1 ? "needs" : "need"} attention` : "none needs attention";
}

function showProblems(view) {
  const isWanted = nameFilter(view);
  const urgency = (problem) => (needsAttention(problem) ? overview.need_attention.indexOf(problem.category) : 99);
  const all = overview.problems.filter(({ market }) => market !== null);
  const rows = all
    .filter(({ market }) => isWanted(market))
    .map((problem) => ({ ...problem, group: marketNamed.get(problem.market)?.group }))
    .sort((a, b) => urgency(a) - urgency(b));
  const columns = [
    ...marketColumns(),
    { field: "category", label: "Problem", cell: (problem) => tags([problem.category], !needsAttention(problem)) },
    { field: "detail", label: "Detail", cell: (problem) => withCommands(problem.detail) },
  ];
  byId("needs-attention").hidden = all.length === 0;
  byId("needs-attention").classList.toggle("urgent", rows.some(needsAttention));
  fill(byId("problem-count"), attentionInWords(rows));
  const fields = ["market", "group", "category", "code", "day", "detail", "remedy"];
  problemTable(columns, rows, { name: `problems-${overview.last_day}`, fields });
  const { older_doubts } = overview;
  fillOrHide(byId("older"), older_doubts && `${older_doubts} They are listed under each market's chart.`);
}
