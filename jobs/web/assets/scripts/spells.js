// A spell is a run of a market's estimates with the same regime and quality.

// Return a market's spells in the watched window and reading. See past.py.
function watchedSpells(market) {
  return market.spells.map(([first, last, state, quality]) => ({
    first,
    last,
    regime: STATES[state],
    quality,
  }));
}

// Return the spells of a series. A day without an estimate ends one.
function spellsOf({ day, regime, quality }) {
  const spells = [];
  day.forEach((own, k) => {
    if (!regime[k]) return;
    if (regime[k] === regime[k - 1] && quality[k] === quality[k - 1]) spells.at(-1).last = own;
    else spells.push({ first: own, last: own, regime: regime[k], quality: quality[k] });
  });
  return spells;
}

// A spell stands until the next one starts, or until its last estimate is no longer current.
const lastDayStanding = (spells, k) =>
  Math.min(spells[k].last + overview.current_days, (spells[k + 1]?.first ?? Infinity) - 1);

// Return the regime that stood on a day, with its first day and any doubt about the estimate.
function regimeOn(spells, day) {
  const k = spells.findLastIndex(({ first }) => first <= day);
  if (k < 0 || day > lastDayStanding(spells, k)) return { regime: null, since: null, notes: [] };
  const { regime, quality } = spells[k];
  const before = spells.findLastIndex((spell, j) => j < k && spell.regime !== regime);
  const isFromTheStart = before < 0 && regime === "neutral";
  return {
    regime,
    since: isFromTheStart ? null : iso(spells[before + 1].first),
    notes: quality ? [overview.doubts[quality]] : [],
  };
}

// Count the prices that have an estimate, and those on each side, on days that are `step` apart.
function countRegimes(markets, firstDay, step, length) {
  const changes = {};
  for (const regime of Object.values(STATES)) changes[regime] = new Int32Array(length + 1);
  const firstPointFrom = (day) => Math.min(length, Math.max(0, Math.ceil((day - firstDay) / step)));
  for (const market of markets.filter(({ kind }) => kind === "price")) {
    watchedSpells(market).forEach(({ first, regime }, k, spells) => {
      changes[regime][firstPointFrom(first)] += 1;
      changes[regime][firstPointFrom(lastDayStanding(spells, k) + 1)] -= 1;
    });
  }
  const [below, neutral, above] = ["anti-persistent", "neutral", "persistent"].map((regime) =>
    runningSum(changes[regime]),
  );
  return Array.from({ length }, (_, k) => ({
    day: firstDay + k * step,
    estimated: below[k] + neutral[k] + above[k],
    in_regime: below[k] + above[k],
    anti_persistent: below[k],
    persistent: above[k],
  }));
}

const countRegimesOn = (markets, date) => countRegimes(markets, dayOf(date), 1, 1)[0];
