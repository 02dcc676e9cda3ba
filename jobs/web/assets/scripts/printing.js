// On paper, tables give all their rows, and charts fit the sheet.

const PRINTED_WIDTH = 700; // In pixels, which fits both A4 and Letter.

// By the id of a table or chart, a function that lays it out for paper or for the screen.
const printLayouts = new Map();

function layOutFor(isPrinting) {
  for (const layOut of printLayouts.values()) layOut(isPrinting);
  for (const details of document.querySelectorAll("details")) {
    if (isPrinting && !details.open) details.dataset.openedToPrint = "yes";
    if (details.dataset.openedToPrint) details.open = isPrinting;
    if (!isPrinting) delete details.dataset.openedToPrint;
  }
}

addEventListener("beforeprint", () => layOutFor(true));
addEventListener("afterprint", () => layOutFor(false));
