// A box that suggests markets as one types. The arrows move in the list, and only Enter picks.

const MOST_SUGGESTED = 8;

// The whole name comes first, then names that start with the text, then those that contain it.
function marketsMatching(typed) {
  const text = typed.trim().toLowerCase();
  const ranks = [[], [], []];
  for (const market of overview.markets) {
    const name = market.market.toLowerCase();
    if (name.includes(text)) ranks[name === text ? 0 : name.startsWith(text) ? 1 : 2].push(market);
  }
  return ranks.flat();
}

// `onSeveral` is called if Enter is pressed on a text that fits several markets.
function makePicker(input, { onPick, onSeveral }) {
  const list = element("ul", { id: `${input.id}-list`, role: "listbox", "aria-label": "Markets" });
  let found = [];
  let active = -1;
  input.after(list);
  input.setAttribute("role", "combobox");
  input.setAttribute("aria-controls", list.id);
  input.setAttribute("aria-autocomplete", "list");

  function close() {
    list.hidden = true;
    active = -1;
    input.setAttribute("aria-expanded", "false");
    input.removeAttribute("aria-activedescendant");
  }

  function pick({ market }) {
    close();
    input.value = "";
    onPick(market);
  }

  function option(market, k) {
    const attributes = {
      id: `${list.id}-${k}`,
      role: "option",
      "aria-selected": String(k === active),
      onclick: () => pick(market),
    };
    const name = element("span", {}, element("b", {}, market.market), " ", small(market.group));
    return element("li", attributes, name, element("span", {}, regimePill(market)));
  }

  function open() {
    found = marketsMatching(input.value);
    const more = found.length - MOST_SUGGESTED;
    const remark = found.length ? more > 0 && `and ${whole(more)} more` : "No market has such a name";
    fill(
      list,
      found.slice(0, MOST_SUGGESTED).map(option),
      remark && element("li", { class: "remark", role: "status" }, remark),
    );
    list.hidden = false;
    input.setAttribute("aria-expanded", "true");
    input.setAttribute("aria-activedescendant", active < 0 ? "" : `${list.id}-${active}`);
  }

  function move(step) {
    const count = Math.min(MOST_SUGGESTED, marketsMatching(input.value).length);
    if (count) active = active < 0 && step < 0 ? count - 1 : (active + step + count) % count;
    open();
  }

  function enter() {
    if (active >= 0) return pick(found[active]);
    const text = input.value.trim().toLowerCase();
    found = text ? marketsMatching(text) : [];
    if (found.length === 0) return;
    const isClear = found.length === 1 || found[0].market.toLowerCase() === text;
    if (isClear || !onSeveral) return pick(found[0]);
    close();
    onSeveral();
  }

  const keys = { ArrowDown: () => move(1), ArrowUp: () => move(-1), Enter: enter, Escape: close };
  input.onkeydown = (event) => {
    if (!keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  };
  input.oninput = input.onclick = () => {
    active = -1;
    open();
  };
  input.onblur = close;
  list.onmousedown = (event) => event.preventDefault(); // The box would lose focus, and close.
  close();
}
