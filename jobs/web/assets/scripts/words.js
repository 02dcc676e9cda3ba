// Days, numbers and states, as the page writes them. A day is a count of days since 1970.

const DAY_IN_MS = 86_400_000;
const YEAR = 365.25;
const iso = (day) => new Date(day * DAY_IN_MS).toISOString().slice(0, 10);
const dayOf = (text) => Math.floor(Date.parse(text) / DAY_IN_MS);

const wholeNumbers = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const whole = (number) => wholeNumbers.format(number);
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const percent = (share) => `${Math.round(100 * share)}%`;
const interval = ({ ci_low, ci_high }) => `${ci_low.toFixed(3)} to ${ci_high.toFixed(3)}`;

// An expected count, with the few digits that mean something.
function roughly(expected) {
  if (expected === 0 || expected >= 9.95) return whole(expected);
  return expected.toFixed(expected < 0.095 ? 2 : 1);
}

const STATES = { "-1": "anti-persistent", 0: "neutral", 1: "persistent" };
const ROUGHNESS_CHANGES = { "-1": "rougher", 0: "neutral", 1: "smoother" };
const isRaised = (state) => Boolean(state) && state !== "neutral";
const ROUGH_IS_NORMAL = "normal for volatility";
const isRough = (state, kind) => state === "anti-persistent" && kind === "volatility";
const stateInWords = (state, kind) => (isRough(state, kind) ? `rough (${ROUGH_IS_NORMAL})` : state);
const groupInWords = (group) => group || (overview.groups.length ? "No group" : "All markets");
const fitInWords = ({ window, reading }) => `${window}-day window, ${reading} reading`;

function onsetInWords({ onset_earliest, onset_likely, onset_latest }) {
  const month = (date) => date.slice(0, 7);
  return `about ${month(onset_likely)} (${month(onset_earliest)} to ${month(onset_latest)})`;
}

function pill(state, label, { early = false, unsure = false, title } = {}) {
  const classes = ["pill", state ?? "none", early && "early", unsure && "unsure"];
  return element("span", { class: classes.filter(Boolean).join(" "), title }, label);
}

function regimePill({ regime, kind, notes }, since = "") {
  const unsure = notes.length > 0;
  if (!isRough(regime, kind)) return [pill(regime, regime ?? "no estimate", { unsure }), since];
  return [pill("rough", "rough", { unsure }), since, " ", element("small", { class: "below" }, ROUGH_IS_NORMAL)];
}

function verdict(count, limit) {
  const word = count > limit ? "beyond" : "within";
  return element("span", { class: `verdict ${word}` }, `${word} chance`);
}

const tags = (notes, quiet = false) =>
  notes.map((note) => [element("b", { class: quiet ? "tag quiet" : "tag" }, note), " "]);

// Messages put commands between backticks.
const withCommands = (text) => text.split("`").map((part, k) => (k % 2 ? code(part) : part));
