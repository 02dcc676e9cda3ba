// A table that sorts, turns pages and downloads. Its order and page are kept in the address.
//
// A column has a `field` to sort by, a `label`, and a `cell` function that gives a row's contents.
// It may have a `key` function to sort by instead of the field.

const collator = new Intl.Collator("en", { numeric: true });

// Rows without a value go last in either direction.
function sorted(rows, { field, key = (row) => row[field] }, direction) {
  const isMissing = (value) => value === null || value === undefined;
  return rows.toSorted((first, second) => {
    const [a, b] = [key(first), key(second)];
    if (isMissing(a) || isMissing(b)) return isMissing(a) - isMissing(b);
    return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

// Returns a function that shows rows in the table, and gives back those of the current page.
function makeTable(id, { pageSize, mostPrinted = Infinity, rowClass = () => "" }) {
  const [head, body] = [element("tr"), element("tbody")];
  const status = element("span", { "aria-live": "polite" });
  const [previous, next] = ["Previous", "Next"].map((label) => button(label));
  const download = button("Download CSV", null, { class: "download" });
  const table = element("table", {}, element("thead", {}, head), body);
  fill(byId(id), table, element("div", { class: "pager" }, download, status, previous, next));

  function sortBy(field) {
    const order = addressNow().get(`${id}-sort`) === field ? `-${field}` : field;
    go({ [`${id}-sort`]: order, [`${id}-page`]: null });
  }

  // The headers are kept if they are the same, since one of them may have the focus.
  function showHeaders(columns, sortedBy, direction) {
    if (head.textContent !== columns.map(({ label }) => label).join("")) {
      const header = ({ field, label }) =>
        element("th", { scope: "col", class: field, "data-label": label }, button(label, () => sortBy(field)));
      fill(head, columns.map(header));
    }
    columns.forEach((column, k) => {
      head.cells[k].ariaSort = column !== sortedBy ? null : direction > 0 ? "ascending" : "descending";
    });
  }

  function showRows(columns, rows) {
    const cell = (row, column, k) => {
      const attributes = { class: column.field, scope: k ? null : "row" };
      return element(k ? "td" : "th", attributes, column.cell(row));
    };
    const line = (row) =>
      element("tr", { class: rowClass(row) }, columns.map((column, k) => cell(row, column, k)));
    fill(body, rows.map(line));
  }

  function showPager(page, pages) {
    for (const [turn, to] of [[previous, page - 1], [next, page + 1]]) {
      const isThere = to >= 1 && to <= pages;
      turn.hidden = pages === 1;
      turn.ariaDisabled = !isThere; // A disabled button would lose the focus.
      turn.onclick = () => isThere && go({ [`${id}-page`]: to > 1 ? to : null });
    }
  }

  // `csv` has the file's `name` and `fields`. Its `allRows` fetches those that are not here yet.
  return (columns, rows, csv) => {
    const order = addressNow().get(`${id}-sort`) ?? "";
    const sortedBy = columns.find(({ field }) => field === order.replace(/^-/, ""));
    const direction = order.startsWith("-") ? -1 : 1;
    const inOrder = (some) => (sortedBy ? sorted(some, sortedBy, direction) : some);
    const ordered = inOrder(rows);
    const pages = Math.max(1, Math.ceil(rows.length / pageSize));
    const page = Math.min(pages, Math.max(1, parseInt(addressNow().get(`${id}-page`)) || 1));

    function showPart(start, size) {
      const part = ordered.slice(start, start + size);
      showRows(columns, part);
      const range = `${whole(start + 1)} to ${whole(start + part.length)} of ${whole(rows.length)}`;
      fill(status, rows.length ? part.length < rows.length && range : "None for this choice");
      return part;
    }

    const showPage = () => showPart((page - 1) * pageSize, pageSize);
    printLayouts.set(id, (isPrinting) => (isPrinting ? showPart(0, mostPrinted) : showPage()));
    table.hidden = download.hidden = rows.length === 0;
    download.onclick = reporting(async () => {
      saveCsv(csv.name, csv.fields, csv.allRows ? inOrder(await csv.allRows()) : ordered);
    });
    showHeaders(columns, sortedBy, direction);
    showPager(page, pages);
    return showPage();
  };
}

// The first columns of a table that has a row for each market, or for each change in one.
function marketColumns() {
  const market = { field: "market", label: "Market", cell: (row) => marketLink(row.market) };
  const group = { field: "group", label: "Group", cell: (row) => row.group };
  return overview.groups.length ? [market, group] : [market];
}
