// The table of the channels, and their spectra.
const { columns, pullSteps } = stored("table"), rows = stored("rows");
const PAGE = 200, GALLERY = 6;
const collator = new Intl.Collator("en", { numeric: true });

const severity = (row) => 100 * row.state + row.flags.length;
const fields = [
  { title: "Channel", text: (row) => row.label },
  { title: "Flags", text: (row) => row.flags.join(", "), key: (row) => -severity(row) },
  ...columns.map((title, index) => ({ title, text: (row) => row.cells[index], key: (row) => row.numbers[index] })),
  { title: "Model", text: (row) => row.model },
];

function unpack(curves) {
  const bytes = Uint8Array.from(atob(curves.data), (letter) => letter.charCodeAt(0));
  const bins = bytes.length / 5, view = new DataView(bytes.buffer);
  const edge = (index) => curves.edges ? curves.edges[index] : curves.low + (curves.high - curves.low) * index / bins;
  return Array.from({ length: bins }, (_, index) => ({
    charge: (edge(index) + edge(index + 1)) / 2,
    data: view.getUint16(2 * index, true) / 65535,
    fit: view.getUint16(2 * (bins + index), true) / 65535,
    pull: view.getInt8(4 * bins + index) / pullSteps,
  }));
}

function draw(canvas, curves) {
  const left = 58, right = 590, base = 220, pullZero = 265, pullReach = 35, bins = unpack(curves);
  canvas.width = 1200;
  canvas.height = 680;
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  pen.font = "12px sans-serif";
  const x = (charge) => left + (right - left) * (charge - curves.low) / (curves.high - curves.low);
  const y = (level) => base - (base - 6) * level;
  const largest = Math.ceil(Math.max(4, ...bins.map((bin) => Math.abs(bin.pull))));
  const pullY = (pull) => pullZero - pullReach * pull / largest;
  pen.fillStyle = "#e6e6e6";
  pen.fillRect(left, pullY(2), right - left, pullY(-2) - pullY(2));
  pen.strokeStyle = "#999";
  pen.strokeRect(left, 2, right - left, base - 2);
  pen.strokeRect(left, pullZero - pullReach - 2, right - left, 2 * pullReach + 4);
  pen.fillStyle = "#000";
  pen.textAlign = "right";
  for (let power = 0; 10 ** power < curves.top; power++) {
    pen.fillText(power < 4 ? 10 ** power : "1e" + power, left - 4, y(Math.log1p(10 ** power) / Math.log1p(curves.top)) + 4);
  }
  for (const pull of [-largest, 0, largest]) pen.fillText(pull, left - 4, pullY(pull) + 4);
  pen.textAlign = "center";
  const rough = (curves.high - curves.low) / 7, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  for (let tick = Math.ceil(curves.low / step); tick * step <= curves.high; tick++) {
    pen.fillText(Number((tick * step).toPrecision(8)), x(tick * step), 318);
  }
  pen.fillText(curves.label, (left + right) / 2, 334);
  pen.rotate(-Math.PI / 2);
  pen.fillText(`Events / ${curves.width}`, -base / 2, 12);
  pen.fillText("Pull", -pullZero, 12);
  pen.rotate(Math.PI / 2);
  for (const bin of bins) {
    if (bin.data) pen.fillRect(x(bin.charge) - 1, y(bin.data) - 1, 2, 2);
    pen.fillRect(x(bin.charge) - 1, pullY(bin.pull) - 1, 2, 2);
  }
  pen.strokeStyle = "#d55e00";
  pen.beginPath();
  for (const bin of bins) pen.lineTo(x(bin.charge), y(bin.fit));
  pen.stroke();
}

function showSpectra(shown) {
  byId("spectra").replaceChildren();
  for (const row of shown) {
    const figure = add(byId("spectra"), "figure"), caption = add(figure, "figcaption");
    add(caption, "b", row.label);
    add(caption, "span", " · " + [row.state < 2 ? "gain " + row.cells[columns.indexOf("gain")] : "NOT VALID", ...row.flags].join(" · "));
    if (row.curves) draw(add(figure, "canvas"), row.curves);
    for (const content of row.charts) chart(add(figure, "canvas"), content, 600, content.high ?? 150);
    add(figure, "div", row.notes.join(" ")).className = "quiet";
  }
}

function showFirst(row, others) {
  showSpectra([row, ...others.filter((other) => other !== row).slice(0, GALLERY - 1)]);
  byId("spectra").firstChild.scrollIntoView({ block: "nearest" });
}

let sorting = { field: fields[1], sign: 1 }, first = 0;

function compare(one, other) {
  const { field, sign } = sorting;
  if (!field.key) return sign * collator.compare(field.text(one), field.text(other));
  const a = field.key(one), b = field.key(other);
  return a === null || b === null ? (a === null) - (b === null) : sign * (a - b);
}

function showTable() {
  const wanted = byId("filter").value.toLowerCase();
  const found = rows.filter((row) => [row.label, ...row.flags].join(" ").toLowerCase().includes(wanted)).sort(compare);
  const page = found.slice(first, first + PAGE), body = byId("channels").tBodies[0];
  body.replaceChildren();
  for (const row of page) {
    const line = add(body, "tr");
    line.className = ["", "flagged", "invalid"][row.state];
    for (const field of fields) add(line, "td", field.text(row));
    line.onclick = () => showFirst(row, page);
  }
  for (const field of fields) field.cell.ariaSort = field !== sorting.field ? "none" : sorting.sign > 0 ? "ascending" : "descending";
  byId("position").textContent = `${found.length ? first + 1 : 0}–${first + page.length} of ${found.length}.`;
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE >= found.length;
  showSpectra(page.slice(0, GALLERY));
}

function showFrom(position) {
  first = position;
  showTable();
}

for (const field of fields) {
  field.cell = add(byId("channels").tHead.rows[0], "th", field.title);
  field.cell.onclick = () => {
    sorting = { field, sign: sorting.field === field ? -sorting.sign : 1 };
    showFrom(0);
  };
}
byId("filter").oninput = () => showFrom(0);
for (const button of document.querySelectorAll("[data-filter]")) {
  button.onclick = () => {
    byId("filter").value = button.dataset.filter;
    showFrom(0);
    byId("filter").scrollIntoView();
  };
}
document.addEventListener("picked", ({ detail }) => {
  if (!Array.isArray(detail)) return showFirst(rows[detail], rows.slice(detail + 1, detail + GALLERY));
  showSpectra(detail.map((index) => rows[index]));
  byId("spectra").scrollIntoView();
});
byId("previous").onclick = () => showFrom(first - PAGE);
byId("next").onclick = () => showFrom(first + PAGE);
showTable();
