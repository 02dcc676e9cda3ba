// The view is kept in the address, after the #. So it can be linked, reloaded and gone back to.

const YEARS = ["1", "5", "20", "all"];
const DEFAULT_YEARS = "20";

const addressNow = () => new URLSearchParams(location.hash.slice(1));

function validDate(text) {
  const isDate = /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(dayOf(text));
  return isDate && iso(dayOf(text)) === text ? text : null;
}

// Return the view. A choice that the store does not have gives way to the default.
function currentView() {
  const given = addressNow();
  const oneOf = (key, choices, otherwise) =>
    choices.find((choice) => String(choice) === given.get(key)) ?? otherwise;
  const [date, from, to] = ["date", "from", "to"].map((key) => validDate(given.get(key)));
  const isPast = date !== null && date < overview.last_day;
  const shown = Object.keys(SHOWN).filter((key) => !(isPast && SHOWN[key].isOfToday));
  return {
    find: given.get("find") ?? "",
    group: oneOf("group", overview.groups.map(({ group }) => group), null),
    show: oneOf("show", shown, "all"),
    date: isPast ? date : null,
    market: given.get("market"),
    compare: given.has("compare") ? given.getAll("compare").filter(Boolean) : null,
    window: oneOf("window", overview.windows, overview.watched.window),
    reading: oneOf("reading", overview.readings, overview.watched.reading),
    years: oneOf("years", YEARS, DEFAULT_YEARS),
    zoom: from && to && from < to ? [dayOf(from), dayOf(to)] : null,
  };
}

const isWatched = ({ window, reading }) =>
  window === overview.watched.window && reading === overview.watched.reading;

// Return the address with some keys changed. Null removes a key, and a list repeats it.
function addressWith(changes) {
  const address = addressNow();
  if (["find", "group", "show", "date", "market"].some((key) => key in changes)) {
    // Other rows are listed now, so their tables go back to the first page.
    const tables = "market" in changes && !("find" in changes) ? /^own-log-page$/ : /-page$/;
    for (const key of [...address.keys()]) if (tables.test(key)) address.delete(key);
  }
  for (const [key, value] of Object.entries(changes)) {
    address.delete(key);
    for (const each of [value ?? []].flat()) address.append(key, each);
  }
  return `#${address}`;
}

// With `replace`, Back skips this step. That suits typing, and keys that are held down.
function go(changes, { replace = false } = {}) {
  const address = addressWith(changes);
  if (address !== (location.hash || "#")) {
    history[replace ? "replaceState" : "pushState"](null, "", address);
  }
  return render();
}

// A link to another view, which can also be opened in a new tab. `section` is where it leads.
function viewLink(changes, section, ...children) {
  function onclick(event) {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(changes);
    if (section) jumpTo(section);
  }
  return element("a", { href: addressWith(changes), onclick }, ...children);
}

const marketLink = (name) => viewLink({ market: name }, "market", name);
