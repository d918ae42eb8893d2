// The map of the channels. A layer has a class for each, or a value that a class overrides.
const places = stored("places");
const SHADES = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const WIDE = 1240, MARGIN = { left: places.rows.length || !places.down ? 150 : 10, top: 6, bottom: 40 }, HIGHEST = 380;
const placed = places.x.map((x, index) => index).filter((index) => places.x[index] !== null);
const extent = (values, size) => placed.reduce(
  ([low, high], index) => [Math.min(low, values[index] - size / 2), Math.max(high, values[index] + size / 2)], [Infinity, -Infinity]);
const [west, east] = extent(places.x, places.size[0]), [south, north] = extent(places.y, places.size[1]);
const upright = Math.min(HIGHEST / (north - south), (WIDE - MARGIN.left - 10) / (east - west), 40 / places.size[0]);
const across = places.down ? Math.min((WIDE - MARGIN.left - 10) / (east - west), 40) : upright;
const high = (north - south) * upright;
const mapX = (x) => MARGIN.left + (x - west) * across;
const mapY = (y) => MARGIN.top + (places.down ? y - south : north - y) * upright;

function shade(share) {
  const at = Math.min(Math.max(share || 0, 0), 0.999) * (SHADES.length - 1), below = Math.floor(at);
  return `rgb(${SHADES[below].map((part, index) => Math.round(part + (at - below) * (SHADES[below + 1][index] - part)))})`;
}

function drawMap() {
  const layer = places.layers[byId("layer").selectedIndex], canvas = byId("map"), pen = canvas.getContext("2d");
  canvas.width = 2 * WIDE;
  canvas.height = 2 * (MARGIN.top + high + MARGIN.bottom);
  pen.scale(2, 2);
  const [wide, tall] = [across * places.size[0], upright * places.size[1]], gap = Math.min(wide, tall) > 6 ? 1 : 0;
  const kinds = layer.kinds.map(() => 0);
  for (const index of placed) {
    const kind = Number(layer.classes[index]), value = layer.values ? layer.values[index] : null;
    if (value === null) kinds[kind]++;
    pen.fillStyle = value === null ? layer.kinds[kind][1] : shade((value - layer.range[0]) / (layer.range[1] - layer.range[0]));
    pen.fillRect(mapX(places.x[index]) - wide / 2, mapY(places.y[index]) - tall / 2, wide - gap, tall - gap);
  }
  pen.fillStyle = "#000";
  pen.font = "13px sans-serif";
  pen.textAlign = "center";
  for (const tick of ticks(west, east, places.down)) pen.fillText(tick, mapX(tick), MARGIN.top + high + 16);
  pen.fillText(places.titles[0], mapX((west + east) / 2), MARGIN.top + high + 34);
  pen.textAlign = "right";
  const rows = places.down ? places.rows : ticks(south, north, false).map((tick) => [tick, String(tick)]);
  for (const [y, name] of rows) pen.fillText(name.slice(-18), MARGIN.left - 6, mapY(y) + 4);
  pen.textAlign = "center";
  pen.rotate(-Math.PI / 2);
  pen.fillText(places.titles[1], -MARGIN.top - high / 2, 14);

  const legend = byId("legend");
  legend.replaceChildren();
  if (layer.values) {
    add(legend, "span", ` ${layer.range[0]}`);
    add(legend, "i").style = `width: 9em; margin-left: .3em; background: linear-gradient(90deg, ${[0, 0.25, 0.5, 0.75, 1].map(shade)})`;
    add(legend, "span", layer.range[1]);
  }
  layer.kinds.forEach(([name, colour], kind) => {
    if (!kinds[kind]) return;
    add(legend, "i").style.background = colour;
    add(legend, "span", `${name} (${kinds[kind].toLocaleString("en")})`);
  });
}

function pointedAt(event) {
  const zoom = WIDE / byId("map").clientWidth, x = event.offsetX * zoom, y = event.offsetY * zoom;
  return placed.find((index) => Math.abs(mapX(places.x[index]) - x) <= across * places.size[0] / 2
    && Math.abs(mapY(places.y[index]) - y) <= upright * places.size[1] / 2);
}

for (const layer of places.layers) add(byId("layer"), "option", layer.title);
byId("layer").onchange = drawMap;
byId("map").onmousemove = (event) => {
  const index = pointedAt(event), layer = places.layers[byId("layer").selectedIndex];
  byId("pointed").textContent = index === undefined ? ""
    : `${places.labels[index]}: ${layer.values?.[index] ?? layer.kinds[Number(layer.classes[index])][0]}`;
};
byId("map").onclick = (event) => {
  const index = pointedAt(event);
  if (index !== undefined) document.dispatchEvent(new CustomEvent(places.event, { detail: index }));
};
drawMap();
