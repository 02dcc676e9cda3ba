const collator = new Intl.Collator("en", { numeric: true });

const sortKey = (cell) => cell.dataset.key ?? cell.textContent.trim();

// Rows without a value go last in either direction.
function compareKeys(a, b, direction) {
  if (a === "" || b === "") return (a === "") - (b === "");
  return direction * (Number.isNaN(a - b) ? collator.compare(a, b) : a - b);
}

// Make a table sort and turn pages. Returns a function that filters its rows.
function makeInteractive(table, onShow = () => {}) {
  const body = table.tBodies[0];
  const headers = [...table.tHead.rows[0].cells];
  const pager = document.getElementById(`${table.id}-pager`);
  const [previous, label, next] = pager.children;
  const size = Number(table.dataset.pageSize);
  const rows = [...body.rows];
  let isWanted = () => true;

  function show(start) {
    const found = rows.filter(isWanted);
    const page = found.slice(start, start + size);
    for (const row of page) row.hidden = false;
    body.replaceChildren(...page);
    const [first, last, all] = [start + 1, start + page.length, found.length].map((count) =>
      count.toLocaleString("en"),
    );
    label.textContent = found.length ? `${first} to ${last} of ${all}` : "None for this choice";
    pager.hidden = found.length > 0 && found.length <= size;
    previous.disabled = start === 0;
    next.disabled = start + size >= found.length;
    previous.onclick = () => show(start - size);
    next.onclick = () => show(start + size);
    onShow(page);
  }

  headers.forEach((header, column) => {
    header.onclick = () => {
      const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      const keys = new Map(rows.map((row) => [row, sortKey(row.cells[column])]));
      rows.sort((a, b) => compareKeys(keys.get(a), keys.get(b), direction));
      show(0);
    };
  });
  show(0);
  return (test) => {
    isWanted = test;
    show(0);
  };
}
