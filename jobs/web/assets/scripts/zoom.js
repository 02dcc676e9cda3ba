// The switches above the charts: window, reading, and the range of days.

const SHORTEST_ZOOM = 7;

// The range that the market's chart shows. It is shorter than the chosen one for a young market.
let rangeShown;

function chosenRange({ zoom, years, date }) {
  if (zoom) return zoom;
  const [first, last] = [overview.first_day, overview.last_day].map(dayOf);
  const length = years === "all" ? Infinity : Math.round(years * YEAR);
  // The chosen date must be in view.
  const end = date && dayOf(date) < last - length ? Math.round(dayOf(date) + length / 2) : last;
  return [Math.max(Math.min(first, end - SHORTEST_ZOOM), end - length), end];
}

// Start a chart where its data starts, unless the reader has zoomed.
function fittedRange({ zoom, range: [from, to] }, firstDay) {
  return zoom || !(firstDay > from) ? [from, to] : [Math.min(firstDay, to - SHORTEST_ZOOM), to];
}

// Zoom to a range, moved and cut to fit the store's days. Null undoes the zoom.
function zoomTo(range, options) {
  if (!range) return go({ from: null, to: null });
  const [first, last] = [overview.first_day, overview.last_day].map(dayOf);
  const length = Math.max(SHORTEST_ZOOM, Math.min(last - first, Math.round(range[1] - range[0])));
  const from = Math.max(first, Math.min(Math.round(range[0]), last - length));
  return go({ from: iso(from), to: iso(from + length) }, options);
}

// How each step moves the two ends, as shares of the range.
const ZOOM_STEPS = { in: [0.25, -0.25], out: [-0.5, 0.5], earlier: [-0.5, -0.5], later: [0.5, 0.5] };
const ZOOM_KEYS = { "+": "in", "=": "in", "-": "out", ArrowLeft: "earlier", ArrowRight: "later", 0: "reset" };

function stepZoom(step) {
  if (step === "reset") return zoomTo(null);
  const view = currentView();
  const [from, to] = view.zoom ?? rangeShown ?? chosenRange(view);
  // From the latest day, most readers want a closer look at the latest days.
  const moves = step === "in" && to >= dayOf(overview.last_day) ? [0.5, 0] : ZOOM_STEPS[step];
  return zoomTo([from + moves[0] * (to - from), to + moves[1] * (to - from)]);
}

function showRange(range) {
  rangeShown = range;
  ["from", "to"].forEach((id, end) => setDateField(byId(id), iso(range[end])));
}

function showSwitch(key, choices, chosen, onChoose = (value) => go({ [key]: value })) {
  const holder = byId(`${key}-switch`);
  if (holder.textContent !== choices.join("")) {
    const radio = (value) => element("input", { type: "radio", name: key, value, onchange: () => onChoose(value) });
    fill(holder, choices.map((value) => element("label", {}, radio(value), element("span", {}, value))));
  }
  for (const radio of holder.querySelectorAll("input")) radio.checked = radio.value === String(chosen);
}

function showSwitches(view) {
  showSwitch("window", overview.windows, view.window);
  showSwitch("reading", overview.readings, view.reading);
  showSwitch("years", YEARS, view.zoom ? null : view.years, (years) => go({ years, from: null, to: null }));
  for (const label of document.querySelectorAll(".fit")) fill(label, fitInWords(view));
}

function setUpZoom() {
  for (const control of document.querySelectorAll("[data-zoom]")) {
    control.onclick = () => stepZoom(control.dataset.zoom);
  }
  for (const plot of document.querySelectorAll(".zoomable")) {
    plot.onkeydown = (event) => {
      if (!ZOOM_KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      stepZoom(ZOOM_KEYS[event.key]);
    };
  }
  const ends = [byId("from"), byId("to")];
  for (const field of ends) {
    field.onchange = () => {
      const [from, to] = ends.map(({ value }) => value);
      if (field.validity.valid && from && from < to) go({ from, to }, { replace: isTyping(field, "from") });
    };
  }
}
