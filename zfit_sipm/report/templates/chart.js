// Round numbers along an axis, and a chart of points with errors and lines.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];

function ticks(low, top, isWhole, count = 8) {
  const rough = Math.max((top - low) / count, isWhole ? 1 : 0), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * (isWhole ? [1, 2, 4, 5, 10] : [1, 2, 5, 10]).find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(top / step) - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(8)));
}

function chart(canvas, content, wide, high) {
  const left = 62, right = wide - 8, top = 6, base = high - 34, pen = canvas.getContext("2d");
  const all = content.series.flatMap((one) => [...one.points, ...one.line]);
  const span = (values) => {
    const low = Math.min(...values), most = Math.max(...values), margin = 0.06 * (most - low || Math.abs(low) || 1);
    return [low - margin, most + margin];
  };
  const [west, east] = span(all.map(([x]) => x)), [south, north] = span(all.flatMap(([, y, error = 0]) => [y - error, y + error]));
  const x = (value) => left + (right - left) * (value - west) / (east - west);
  const y = (value) => base - (base - top) * (value - south) / (north - south);
  canvas.width = 2 * wide;
  canvas.height = 2 * high;
  pen.scale(2, 2);
  pen.font = "12px sans-serif";
  pen.strokeStyle = "#999";
  pen.strokeRect(left, top, right - left, base - top);
  pen.textAlign = "right";
  for (const tick of ticks(south, north, false, 5)) pen.fillText(Math.abs(tick) >= 1e5 ? tick.toExponential() : tick, left - 4, y(tick) + 4);
  pen.textAlign = "center";
  for (const tick of ticks(west, east, false, 6)) pen.fillText(tick, x(tick), base + 14);
  pen.fillText(content.x, (left + right) / 2, base + 30);
  pen.rotate(-Math.PI / 2);
  pen.fillText(content.y, -(top + base) / 2, 12);
  pen.rotate(Math.PI / 2);
  pen.textAlign = "left";
  content.series.forEach((one, index) => {
    pen.fillStyle = pen.strokeStyle = COLOURS[index % COLOURS.length];
    pen.fillText(one.name, left + 6, top + 14 * (index + 1));
    for (const [at, value, error] of one.points) {
      pen.fillRect(x(at) - 2.5, y(value) - 2.5, 5, 5);
      pen.fillRect(x(at) - 0.5, y(value + error), 1, y(value - error) - y(value + error));
    }
    pen.beginPath();
    for (const [at, value] of one.line) pen.lineTo(x(at), y(value));
    pen.stroke();
  });
}
