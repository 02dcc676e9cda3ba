// The table of groups.

const groupTable = makeTable("groups", { pageSize: 20 });

function countAgainstChance(field, label, total) {
  function cell(tally) {
    const [count, expected, limit] = ["", "_by_chance", "_chance_limit"].map((end) => tally[field + end]);
    if (tally[total] === 0) return null;
    return [whole(count), " ", small(`(${roughly(expected)}, up to ${whole(limit)})`), " ", count > limit && verdict(count, limit)];
  }
  return { field, label, cell };
}

function sidesCell({ persistent, anti_persistent, estimated }) {
  const bar = (side, count) => element("i", { class: side, style: `width:${(100 * count) / estimated}%` });
  const title = `${persistent} persistent, ${anti_persistent} anti-persistent`;
  return estimated > 0 && [
    element("span", { class: "share", title }, bar("persistent", persistent), bar("anti-persistent", anti_persistent)),
    small(`▲ ${whole(persistent)} ▼ ${whole(anti_persistent)}`),
  ];
}

function sizeCell({ markets, retired, departed }) {
  const resting = Object.entries({ retired: retired - departed, departed })
    .filter(([, count]) => count > 0)
    .map(([word, count]) => `${whole(count)} ${word}`);
  return [whole(markets), resting.length > 0 && small(` and ${resting.join(", ")}`)];
}

const GROUP_COLUMNS = [
  {
    field: "name",
    label: "Group",
    key: ({ group }) => group,
    cell: ({ group }) => viewLink({ group }, "stands", groupInWords(group)),
  },
  { field: "markets", label: "Markets", cell: sizeCell },
  { field: "median_hurst", label: "Median H", cell: (tally) => tally.median_hurst?.toFixed(3) },
  countAgainstChance("in_regime", "In a regime", "estimated"),
  { field: "sides", label: "Sides", key: (tally) => tally.persistent - tally.anti_persistent, cell: sidesCell },
  { field: "clear", label: "Significant", cell: (tally) => tally.estimated > 0 && whole(tally.clear) },
  countAgainstChance("warned", "Early warnings", "scored"),
];

function showGroups() {
  const { groups, last_day } = overview;
  byId("group-counts").hidden = groups.length === 0;
  groupTable(GROUP_COLUMNS, groups, { name: `groups-${last_day}`, fields: Object.keys(groups[0] ?? {}) });
}
