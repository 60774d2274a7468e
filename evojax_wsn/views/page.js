// Draws the front and the chosen plan from the page's JSON. Text is only ever set as textContent.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SIZE = 600;
const GLYPHS = { o: "●", s: "■", "^": "▲", x: "×", X: "✖" };

function add(parent, tag, attributes = {}, text = null) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== null) node.textContent = text;
  return parent.appendChild(node);
}

const span = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const series = (number) => data.series[number % data.series.length];
const short = (value) => String(Number(value.toPrecision(8)));

function roundStep(length) {
  const power = 10 ** Math.floor(Math.log10(length));
  return power * [5, 2, 1].find((factor) => factor * power <= length * 1.000001);
}

function mark(marker, x, y, r) {
  if (marker === "s") return `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}z`;
  if (marker === "^") return `M${x} ${y - 1.2 * r}l${1.1 * r} ${2 * r}h${-2.2 * r}z`;
  if (marker === "o") return `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
  return `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
}

function drawFront() {
  const svg = byId("front"), { axes, points } = data.front;
  svg.setAttribute("viewBox", "0 0 520 470");
  const scales = [[70, 505], [420, 15]].map(([from, to], axis) => {
    const [low, high] = span(points.map((point) => point[axis])), extent = high - low || 1;
    const place = (value) => from + (to - from) * (0.04 + (0.92 * (value - low)) / extent), step = roundStep(extent / 4);
    for (let tick = Math.ceil(low / step), last = tick + 12; tick < last && tick * step <= high; tick++) {
      const at = place(tick * step);
      add(svg, "path", { d: axis ? `M70 ${at}H505` : `M${at} 15V420`, stroke: "#e4e4e4" });
      add(svg, "text", axis ? { x: 64, y: at + 4, "text-anchor": "end" } : { x: at, y: 438, "text-anchor": "middle" }, short(tick * step));
    }
    return place;
  });
  add(svg, "text", { x: 287, y: 462, "text-anchor": "middle" }, axes[0]);
  add(svg, "text", { transform: "translate(12 217) rotate(-90)", "text-anchor": "middle" }, axes[1]);
  points.forEach((point, number) => {
    const dot = add(svg, "circle", { cx: scales[0](point[0]), cy: scales[1](point[1]) });
    add(dot, "title", {}, `plan ${number}: ${point.map(short).join(", ")}`);
    dot.addEventListener("click", () => choose(number));
  });
}

let view = null; // the map's centre, and its pixels for a metre

function fit(scene, xy) {
  const [left, right, bottom, top] = scene.bounds || data.ground?.extent || [0, 1].flatMap((axis) => span(xy.map((p) => p[axis])));
  const width = Math.max(right - left, top - bottom) || 1;
  return { x: (left + right) / 2, y: (bottom + top) / 2, scale: (0.92 * SIZE) / width };
}

function drawMap(scene) {
  const svg = byId("map"), legend = byId("legend");
  const layers = scene.layers.map((number) => data.layers[number]), xy = layers.flatMap((layer) => layer.xy);
  view ||= fit(scene, xy);
  const at = ([x, y]) => [SIZE / 2 + (x - view.x) * view.scale, SIZE / 2 - (y - view.y) * view.scale];
  const line = (points) => "M" + points.map((point) => at(point).join(" ")).join("L");
  const box = ([left, right, bottom, top]) => {
    const [x, y] = at([left, top]);
    return { x, y, width: (right - left) * view.scale, height: (top - bottom) * view.scale };
  };
  const key = (glyph, colour, label) => {
    const entry = add(legend, "span");
    add(entry, "span", { style: `color:${colour}` }, glyph);
    entry.append(` ${label}`);
  };
  svg.replaceChildren();
  legend.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${SIZE} ${SIZE}`);
  if (data.ground) add(svg, "image", { href: data.ground.image, ...box(data.ground.extent), preserveAspectRatio: "none", style: "image-rendering:pixelated" });
  if (scene.bounds) add(svg, "rect", { ...box(scene.bounds), fill: "none", stroke: "#888" });
  for (const layer of layers.filter((layer) => layer.radius)) {
    for (const [cx, cy] of layer.xy.map(at)) add(svg, "circle", { cx, cy, r: layer.radius * view.scale, fill: data.looks[layer.kind].colour, opacity: 0.13 });
  }
  add(svg, "path", { d: scene.links.map(([a, b]) => line([xy[a], xy[b]])).join(""), stroke: "#555", fill: "none" });
  scene.routes.forEach((route, number) => {
    add(add(svg, "path", { class: "route", d: line(route.xy), stroke: series(number), "stroke-width": 2, fill: "none" }), "title", {}, route.name);
    if (scene.routes.length <= 8) key("━", series(number), route.name);
  });
  const radius = Math.max(1.2, Math.min(4, 45 / xy.length ** 0.4));
  for (const [kind, look] of Object.entries(data.looks)) {
    for (const layer of layers.filter((layer) => layer.kind === kind && layer.xy.length)) {
      const r = look.size > 1 ? look.size * Math.max(radius, 3) : look.size * radius, crowd = {};
      const paint = (colour) => ("xX".includes(look.marker) ? { stroke: colour, "stroke-width": r / 2 } : { fill: colour });
      layer.xy.forEach((point, row) => {
        const [x, y] = at(point), colour = layer.group ? series(layer.group[row]) : look.colour, d = mark(look.marker, x, y, r);
        if (layer.xy.length > 3000) return (crowd[colour] ||= []).push(d);
        add(add(svg, "path", { class: kind, d, ...paint(colour) }), "title", {}, `${layer.ids[row]} (${point.join(", ")})`);
        if (xy.length <= 40 && !layer.radius && (kind === "sensor" || kind === "late")) add(svg, "text", { x: x + 7, y: y - 7 }, layer.ids[row]);
      });
      for (const [colour, marks] of Object.entries(crowd)) add(svg, "path", { d: marks.join(""), ...paint(colour) });
      key(GLYPHS[look.marker], look.colour, look.label);
    }
  }
  if (data.ground) key("▦", "#777", data.ground.label);
  const metres = roundStep(120 / view.scale);
  add(svg, "path", { d: `M10 ${SIZE - 6}h${metres * view.scale}`, stroke: "#000", "stroke-width": 2 });
  add(svg, "text", { x: 16 + metres * view.scale, y: SIZE - 3 }, `${short(metres)} m. Scroll to zoom, drag to move.`);
}

function choose(number) {
  const plan = data.plans[(data.chosen = number)];
  byId("title").textContent = data.plans.length > 1 ? `Plan ${number}` : "Plan";
  byId("slider").value = number;
  byId("remarks").textContent = plan.remarks.join(" ");
  byId("facts").replaceChildren();
  for (const fact of plan.facts) {
    const row = add(byId("facts"), "tr");
    for (const cell of fact) add(row, "td", {}, cell);
  }
  byId("front").querySelectorAll("circle").forEach((dot, other) => {
    dot.setAttribute("r", other === number ? 8 : 4.5);
    dot.setAttribute("fill", series(other === number ? 1 : 0));
  });
  if (plan.scene) drawMap(plan.scene);
  else byId("map").style.display = "none";
}

byId("slider").max = data.plans.length - 1;
byId("slider").addEventListener("input", (event) => choose(Number(event.target.value)));
byId("map").addEventListener("wheel", (event) => {
  event.preventDefault();
  view.scale *= event.deltaY < 0 ? 1.25 : 0.8;
  choose(data.chosen);
});
byId("map").addEventListener("pointermove", (event) => {
  if (!event.buttons) return;
  const metres = SIZE / byId("map").clientWidth / view.scale;
  view.x -= event.movementX * metres;
  view.y += event.movementY * metres;
  choose(data.chosen);
});
if (data.plans.length > 1) drawFront();
else byId("choice").style.display = "none";
choose(data.chosen);
