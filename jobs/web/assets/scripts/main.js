// Show the view that is in the address, and keep a served page up to date.

const CHECK_EVERY_MS = 2000;

const main = document.querySelector("main");
let failure = null;

function showFailure(error) {
  failure = error;
  const older = overview?.last_day ? " What the page shows may be out of date." : "";
  fillOrHide(byId("failure"), error && ["The store cannot be shown: ", withCommands(error.message), `.${older}`]);
}

// Wrap an action, so that the reader is told if it fails.
function reporting(action) {
  return async (...given) => {
    try {
      await action(...given);
    } catch (error) {
      if (error instanceof NewNight) return checkForNewNight();
      showFailure(error);
      if (error.name !== "Error") reportError(error); // It is a fault of these scripts.
    }
  };
}

// Wrap a part of the page, so that one drawing of it runs at a time, and always of the latest view.
// Otherwise a slow one could overwrite a later choice.
function inTurn(show) {
  let [queue, latest] = [Promise.resolve(), 0];
  return (...given) => {
    const turn = ++latest;
    return (queue = queue.then(() => turn === latest && reporting(show)(currentView(), ...given)));
  };
}

const renderMarket = inTurn(showMarket);
const renderLog = inTurn(showLog);
const renderHeatmap = inTurn(showHeatmap);
const renderComparison = inTurn(showComparison);
let pageRows = [];
const renderStands = inTurn(async (view) => (pageRows = await showStands(view)));
let renderings = 0;

async function render() {
  if (!overview) return;
  const rendering = ++renderings;
  main.ariaBusy = true;
  const view = currentView();
  for (const show of [showSummary, showFilters, showBreadth, showNews, showProblems, showGroups, showTerms, showSwitches]) {
    show(view);
  }
  byId("compare").hidden = overview.markets.length < 2;
  showContents();
  main.classList.remove("loading");
  if (overview.last_day) {
    // The market's chart is what a reader waits for, so the other charts come after it.
    await Promise.all([renderStands(), renderMarket(), renderLog()]);
    await new Promise(afterPaint);
    await Promise.all([renderHeatmap(pageRows), renderComparison()]);
  }
  if (rendering === renderings) main.ariaBusy = false;
}

async function checkForNewNight() {
  try {
    const { night } = await ask("night");
    const isNew = night !== overview?.night;
    if (isNew) takeOverview(await ask("overview"));
    if (isNew || failure?.name === "Error") {
      showFailure(null);
      render();
    }
  } catch (error) {
    showFailure(error);
  }
}

async function keepUpToDate() {
  if (!document.hidden) await checkForNewNight();
  setTimeout(keepUpToDate, CHECK_EVERY_MS);
}

async function start() {
  setUpFilters();
  setUpZoom();
  setUpMarket();
  setUpComparison();
  addEventListener("popstate", render);
  if (isServed) setTimeout(keepUpToDate, CHECK_EVERY_MS);
  if (embedded.failure) return showFailure(new Error(embedded.failure));
  takeOverview(embedded.overview);
  render();
  if (currentView().market !== null && overview.last_day) {
    await renderStands(); // The table is above the chart, and would push it down.
    jumpTo("market");
  }
}

start();
