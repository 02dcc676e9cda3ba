// What the words of the tables mean, with the store's own settings.

const READINGS = {
  paper: "fits returns as they are, as published, and can mistake fat tails and volatility clustering for persistence",
  robust: "removes fat tails and clustering first, so what it finds is memory in the order of returns",
  likelihood: "fits a model of that memory, which gives a narrower interval",
};

function showTerms() {
  const { rule, significant_q, warn_at, horizon, caveats, readings } = overview;
  const terms = {
    H: "A random walk has a Hurst exponent of ½. Above it, moves have tended to continue; below it, to reverse.",
    Regime:
      `It starts once H has been ${rule.enter} standard errors from ½ for ${counted(rule.confirm_days, "day")} in a row, ` +
      `and ends once it has been back within ${rule.leave} for as long. It describes the past window, and is no ` +
      "forecast: `glks track-record` shows how much has lasted.",
    q: `The p-value, corrected for the number of markets in the store. At ${significant_q} or less, a market is significant.`,
    Scaling:
      `The measured size of the window's ${horizon}-day moves, as a multiple of what the daily moves and the ` +
      "square root of time give. It can disagree with H, and is no forecast either.",
    Fading: `A warning whose probability is back under ${warn_at}.`,
    ...(hasVolatility() && {
      Roughness:
        `Rough, an H under ½, is ${ROUGH_IS_NORMAL}. What is news is an H that differs from its own value one window ` +
        "earlier. A change in how the variance is measured causes that too, so check the source first.",
    }),
    ...Object.fromEntries(Object.entries(caveats).map(([caveat, why]) => [capital(caveat), `${capital(why)}.`])),
    Readings: readings.map((reading) => `The ${reading} reading ${READINGS[reading]}.`).join(" "),
  };
  const entry = ([term, meaning]) => element("div", {}, element("dt", {}, term), element("dd", {}, withCommands(meaning)));
  fill(byId("terms"), Object.entries(terms).map(entry));
}
