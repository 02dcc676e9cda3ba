// Save a table as CSV, and a chart as PNG.

// How a formula starts, as in jobs/export/rows.py. A spreadsheet would run it.
const FORMULA = /^\s*[-=+@\uff0d\uff1d\uff0b\uff20]/;

function csvCell(value) {
  if (Array.isArray(value)) return csvCell(value.join("; "));
  if (typeof value !== "string") return value ?? "";
  const text = (FORMULA.test(value) ? "'" : "") + inert(value);
  return /[,;"]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function save(name, address) {
  const download = name.replace(/[^\p{L}\p{N}._-]+/gu, "-").replace(/^[-.]+/, "");
  element("a", { href: address, download }).click();
}

function saveCsv(name, fields, rows) {
  const lines = [fields, ...rows.map((row) => fields.map((field) => csvCell(row[field])))];
  const text = lines.map((cells) => `${cells.join(",")}\n`).join("");
  const address = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  save(`${name}.csv`, address);
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

// The picture is seen without the page around it, so it gets a title.
async function savePng(name, { data, layout }, { title, subtitle, height, legend = false }) {
  await loadPlotly();
  const titled = {
    ...layout,
    width: undefined,
    height: undefined,
    showlegend: legend,
    legend: { orientation: "h", y: -0.1 },
    margin: { ...layout.margin, t: 100, r: 24 },
    title: {
      text: asText(title),
      subtitle: { text: asText(subtitle), font: { size: 13 } },
      font: { size: 18, color: colour("ink") },
      x: 0.015,
      xanchor: "left",
      y: 1 - 16 / (height + 100),
      yanchor: "top",
    },
  };
  const size = { width: 1200, height: height + 100, scale: 2 };
  save(`${name}.png`, await Plotly.toImage({ data, layout: titled }, { format: "png", ...size }));
}
