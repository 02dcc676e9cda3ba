// For each group, a chart of the share of its markets in a regime. A point on it chooses a date.
// These are on the first screen, so they are drawn without Plotly.

const MOST_POINTS = 400;
const MOST_CARDS = 6;
const FEWEST_MARKETS = 5; // A chart starts once its group has this many estimates, if it ever does.
const TOPS = [0.2, 0.3, 0.4, 0.6, 0.8, 1]; // The shares at which the vertical axis may end.

function breadthOf(markets) {
  const evenly = (first, last) => {
    const step = Math.max(1, Math.ceil((last - first) / MOST_POINTS));
    const steps = Math.floor((last - first) / step);
    return countRegimes(markets, last - steps * step, step, steps + 1);
  };
  const all = evenly(dayOf(overview.first_day), dayOf(overview.last_day));
  const enough = Math.min(FEWEST_MARKETS, Math.max(...all.map(({ estimated }) => estimated)));
  if (enough === 0) return [];
  const first = all.find(({ estimated }) => estimated >= enough);
  return evenly(first.day, all.findLast(({ estimated }) => estimated > 0).day);
}

const shareOf = (point, field) => point[field] / Math.max(1, point.estimated);

function areas(points, top, across) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  // The first area is behind the second, so what shows of it is the persistent share.
  for (const [side, field] of [["persistent", "in_regime"], ["anti-persistent", "anti_persistent"]]) {
    const corner = (point) => [across(point.day), 100 * (1 - shareOf(point, field) / top)];
    const corners = points.map((point) => corner(point).map((value) => value.toFixed(2)));
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    path.setAttribute("class", side);
    path.setAttribute("d", `M0,100 ${corners.join(" ")} H100 V100Z`);
  }
  return svg;
}

function axisLabels(first, last, top, across) {
  const label = (axis, side, place, text) => element("span", { class: axis, style: `${side}:${place}%` }, text);
  const [firstYear, lastYear] = [first, last].map((day) => Number(iso(day).slice(0, 4)));
  const step = [1, 2, 5, 10, 20].find((years) => lastYear - firstYear <= 6 * years) ?? 50;
  const years = Array.from({ length: lastYear - firstYear }, (_, k) => firstYear + 1 + k)
    .filter((year) => year % step === 0)
    .map((year) => label("x", "left", across(dayOf(`${year}-01-01`)), year));
  return [
    [0, 0.5, 1].map((part) => label("y", "bottom", 100 * part, part ? percent(part * top) : "0")),
    years.length ? years : label("x", "left", 50, `${iso(first)} to ${iso(last)}`),
  ];
}

function saveBreadth(name, points) {
  const area = (side, field) => ({
    name: side,
    x: points.map(({ day }) => iso(day)),
    y: points.map((point) => shareOf(point, field)),
    stackgroup: "sides",
    mode: "none",
    fillcolor: colour(side),
  });
  const layout = {
    ...baseLayout([points[0].day, points.at(-1).day]),
    yaxis: { ...valueAxis(), tickformat: ".0%" },
    shapes: [dashedLine(overview.chance)],
  };
  const data = [area("anti-persistent", "anti_persistent"), area("persistent", "persistent")];
  return savePng(`breadth-${name}`, { data, layout }, {
    title: `${name}: the share in a regime`,
    subtitle: `${fitInWords(overview.watched)}. The dashed line is the average by chance.`,
    height: 400,
    legend: true,
  });
}

// Let a pointer or the keyboard choose one of the points.
function makeChoosable(plot, points, describe) {
  const pointUnder = ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    return points[Math.round(Math.min(1, Math.max(0, (clientX - left) / width)) * (points.length - 1))];
  };
  plot.onclick = (event) => chooseDate(iso(pointUnder(event).day));
  plot.onpointermove = (event) => event.pointerType === "mouse" && describe(pointUnder(event));
  plot.onpointerleave = () => describe(null);
  plot.onkeydown = (event) => {
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageDown: -20, PageUp: 20, Home: -Infinity, End: Infinity };
    if (!steps[event.key]) return;
    event.preventDefault();
    const { date } = currentView();
    const now = points.findLastIndex(({ day }) => day <= dayOf(date ?? overview.last_day));
    const next = Math.min(points.length - 1, Math.max(0, now + steps[event.key]));
    chooseDate(iso(points[next].day), { replace: date !== null });
  };
}

const shareInWords = ({ in_regime, estimated }) =>
  estimated > 0 && [element("strong", {}, percent(in_regime / estimated)), ` ${whole(in_regime)} of ${whole(estimated)}`];

// Returns the card, and a function that shows a date on it.
function breadthCard(tally, markets, points) {
  const name = groupInWords(tally.group);
  const [first, last] = [points[0].day, points.at(-1).day];
  const across = (day) => (100 * (day - first)) / Math.max(1, last - first);
  const highest = Math.max(overview.chance, ...points.map((point) => shareOf(point, "in_regime")));
  const top = TOPS.find((share) => share >= highest);
  const [marker, count] = [element("i", { class: "marker" }), element("p", { class: "count" })];
  const slider = { role: "slider", tabindex: 0, "aria-valuemin": first, "aria-valuemax": last };
  const plot = element(
    "div",
    { class: "plot", "aria-label": `The date, on the chart of ${inert(name)}`, ...slider },
    areas(points, top, across),
    element("i", { class: "chance", style: `bottom:${(100 * overview.chance) / top}%` }),
    marker,
    axisLabels(first, last, top, across),
  );

  // Describe a point under the pointer, or else the chosen date, or else the latest day.
  function describe(pointed) {
    const { date } = currentView();
    const point = pointed ?? (date && countRegimesOn(markets, date));
    marker.hidden = !point || point.day < first || point.day > last;
    if (point) {
      marker.style.left = `${across(point.day)}%`;
      fill(count, shareInWords(point) || "no estimate", ` on ${iso(point.day)}`);
    } else if (tally.estimated) {
      fill(count, shareInWords(tally), " ", verdict(tally.in_regime, tally.in_regime_chance_limit));
    } else {
      fill(count, "no current estimate");
    }
    plot.ariaValueNow = point?.day ?? last;
    plot.ariaValueText = count.textContent;
  }

  makeChoosable(plot, points, describe);
  const warned = [counted(tally.warned, "early warning"), " ", verdict(tally.warned, tally.warned_chance_limit)];
  const warnings = tally.scored > 0 && element("p", { class: "count latest" }, warned);
  const caption = element(
    "figcaption",
    {},
    element("b", {}, name),
    button("PNG", reporting(() => saveBreadth(name, points)), {
      class: "download",
      "aria-label": `Download the chart of ${inert(name)} as PNG`,
    }),
  );
  return { card: element("figure", { class: "card" }, caption, count, plot, warnings), describe };
}

let breadthCards = { drawnFor: [], cards: [] };

function showBreadth({ group }) {
  const [drawnOverview, drawnGroup] = breadthCards.drawnFor;
  if (drawnOverview !== overview || drawnGroup !== group) {
    const members = Map.groupBy(overview.markets, (market) => market.group);
    const cards = (overview.groups.length ? overview.groups : [{ group: "", ...overview.tally }])
      .filter((tally) => overview.last_day && (group === null || tally.group === group))
      .toSorted((a, b) => b.estimated - a.estimated)
      .flatMap((tally) => {
        const points = breadthOf(members.get(tally.group));
        return points.length ? breadthCard(tally, members.get(tally.group), points) : [];
      });
    breadthCards = { drawnFor: [overview, group], cards };
    const others = cards.slice(MOST_CARDS);
    fill(byId("cards"), cards.slice(0, MOST_CARDS).map(({ card }) => card));
    fill(byId("more-cards"), others.map(({ card }) => card));
    fill(byId("more-groups").firstElementChild, counted(others.length, "more group"));
    byId("more-groups").hidden = others.length === 0;
    byId("breadth").hidden = cards.length === 0;
  }
  for (const { describe } of breadthCards.cards) describe(null);
}
