// Which markets the tables list.

const SHOWN = {
  all: { label: "All markets", test: () => true },
  regime: { label: "In a regime", test: (row) => row.is_counted && row.regime !== "neutral" },
  warned: { label: "Under a warning", test: (row) => isRaised(row.warning) },
  significant: { label: "Significant", test: (row) => row.clear, isOfToday: true },
  roughness: { label: "Changed in roughness", test: (row) => isRaised(row.roughness_change) },
};

// Return a test of a market's name. Text that is a whole name, such as "A", finds only that market.
// `matching` in contents.py has the same rule.
function nameFilter({ find, group }) {
  const text = find.trim().toLowerCase();
  const isWholeName = overview.markets.some(({ market }) => market.toLowerCase() === text);
  return (name) =>
    (isWholeName ? name.toLowerCase() === text : name.toLowerCase().includes(text)) &&
    (group === null || marketNamed.get(name)?.group === group);
}

function filterInWords({ find, group }) {
  const parts = [];
  if (group !== null) parts.push(group ? `group ${group}` : "markets without a group");
  if (find.trim()) parts.push(`names that match “${find.trim()}”`);
  return parts.join(", ");
}

function showFilters(view) {
  const groups = overview.groups.map(({ group }) => group);
  const options = ["All groups", ...groups.map(groupInWords)];
  fill(byId("group"), options.map((label) => element("option", {}, label)));
  byId("group").selectedIndex = groups.indexOf(view.group) + 1;
  byId("group").hidden = groups.length === 0;
  setField(byId("find"), view.find);
  setDateField(byId("date"), view.date ?? overview.last_day);
  byId("show").value = view.show;
  for (const option of byId("show").options) {
    const hasNone = option.value === "roughness" && !hasVolatility();
    option.hidden = hasNone || Boolean(view.date && SHOWN[option.value].isOfToday);
  }

  const words = filterInWords(view);
  for (const label of document.querySelectorAll(".filter")) {
    const above = label.id === "filter-bar" && "The counts above are of all markets. ";
    fillOrHide(label, words && [`Only ${words}. `, above, viewLink({ find: null, group: null }, null, "Clear")]);
  }
}

function setUpFilters() {
  const options = Object.entries(SHOWN).map(([value, { label }]) => element("option", { value }, label));
  fill(byId("show"), options);
  byId("show").onchange = ({ target }) => go({ show: target.value === "all" ? null : target.value });
  byId("group").onchange = ({ target }) => go({ group: overview.groups[target.selectedIndex - 1]?.group });
  byId("find").addEventListener("input", ({ target }) => {
    go({ find: target.value || null }, { replace: addressNow().has("find") });
  });
  makePicker(byId("find"), {
    onPick(name) {
      byId("find").value = name;
      const isInGroup = [null, marketNamed.get(name).group].includes(currentView().group);
      go({ find: name, market: name, ...(isInGroup ? {} : { group: null }) });
      jumpTo("market");
    },
    onSeveral: () => jumpTo("stands"),
  });
  // A year that is half typed, such as 0020, is before the field's minimum.
  byId("date").onchange = ({ target }) => {
    if (target.validity.valid) chooseDate(target.value, { replace: isTyping(target, "date") });
  };
}

function chooseDate(date, options) {
  return go({ date: date && date < overview.last_day ? date : null }, options);
}
