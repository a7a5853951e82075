// Draws the line charts from the JSON beside them. A name only ever becomes a text node.
"use strict";

const SHAPES = { // by Matplotlib's names, as in the PDF figures
  o: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  s: "M-3.5-3.5h7v7h-7z",
  "^": "M0-5l4.8 8.5h-9.6z",
  D: "M0-5l5 5-5 5-5-5z",
  v: "M0 5l4.8-8.5h-9.6z",
  P: "M-1.5-5h3v3.5h3.5v3h-3.5v3.5h-3v-3.5h-3.5v-3h3.5z",
  X: "M0-2l2.5-2.5 2 2-2.5 2.5 2.5 2.5-2 2-2.5-2.5-2.5 2.5-2-2 2.5-2.5-2.5-2.5 2-2z",
};

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function stroke(agent) {
  return { fill: "none", stroke: agent.colour, "stroke-width": 1.8, "stroke-dasharray": agent.hollow ? "5 3" : "none" };
}

function marker(parent, agent, [x, y]) {
  const fill = agent.hollow ? "#fff" : agent.colour;
  add(parent, "path", { d: SHAPES[agent.shape], transform: `translate(${x} ${y})`, fill, stroke: agent.colour });
}

// From a value to a pixel. What lies beyond the axis is drawn at its end.
function scale(axis, from, to) {
  const f = axis.log ? Math.log : (value) => value;
  const held = (value) => Math.min(Math.max(value, axis.low), axis.high);
  return (value) => from + ((to - from) * (f(held(value)) - f(axis.low))) / (f(axis.high) - f(axis.low));
}

// The corners of a line, with null for a gap.
function corners(xs, ys, x, y, steps) {
  return ys.flatMap((value, i) => {
    if (value === null) return [null];
    return (steps && i + 1 < xs.length ? [i, i + 1] : [i]).map((j) => [x(xs[j]), y(value)]);
  });
}

function path(points) {
  return points.map((point, i) => (point ? (points[i - 1] ? "L" : "M") + point.join(" ") : "")).join("");
}

function draw(svg, chart, xAxis, agents, width, height) {
  svg.replaceChildren();
  for (const [name, value] of Object.entries({ width, height, "aria-label": chart.title })) svg.setAttribute(name, value);
  const [left, right, top, bottom] = [50, width - 16, 26, height - 40];
  const [x, y] = [scale(xAxis, left, right), scale(chart.y, bottom, top)];
  for (const [value, text] of xAxis.ticks) {
    add(svg, "path", { d: `M${x(value)} ${top}V${bottom}`, stroke: "#eceff2" });
    add(svg, "text", { x: x(value), y: bottom + 17, "text-anchor": "middle" }, text);
  }
  for (const [value, text] of chart.y.ticks) {
    add(svg, "path", { d: `M${left} ${y(value)}H${right}`, stroke: "#eceff2" });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, text);
  }
  add(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, fill: "none", stroke: "#505a66" });
  add(svg, "text", { x: (left + right) / 2, y: height - 5, "text-anchor": "middle" }, xAxis.label);
  add(svg, "text", { x: 0, y: 13 }, chart.y.label);

  const [others, bands, chosen] = ["others", "bands", "chosen"].map((name) => add(svg, "g", { class: name }));
  [...chart.lines.entries()].reverse().forEach(([place, [xs, ys, low, high]]) => {
    const agent = agents[place];
    const points = corners(xs, ys, x, y, chart.steps);
    const group = add(agent.chosen ? chosen : others, "g", {});
    add(group, "title", {}, agent.name);
    add(group, "path", { d: path(points), ...(agent.chosen ? stroke(agent) : { fill: "none", stroke: "#c9cfd6" }) });
    if (!agent.chosen) return;
    if (low.length) {
      const edge = [...corners(xs, low, x, y, true), ...corners(xs, high, x, y, true).reverse()];
      add(bands, "path", { d: path(edge), fill: agent.colour, opacity: 0.14 });
    }
    // Steps get a marker at even distances, staggered from agent to agent.
    const spots = [0, 1, 2, 3, 4].map((i) => left + ((right - left) * (i + 0.15 + ((place * 0.29) % 0.8))) / 5);
    const marked = chart.steps ? spots.map((at) => [at, points.findLast((point) => point[0] <= at)?.[1]]) : points;
    for (const point of marked) if (point?.[1] !== undefined) marker(group, agent, point);
  });
}

// Makes a figure live, and returns the function that draws it. `changed` is called when its legend is used.
function animate(figure, agents, changed) {
  const charts = JSON.parse(figure.querySelector("script").textContent);
  const [task, log] = [figure.querySelector("select"), figure.querySelector("input")];
  const svg = add(figure, "svg", { role: "img" });
  const legend = figure.appendChild(Object.assign(document.createElement("div"), { className: "legend" }));
  const buttons = agents.map((agent) => {
    const button = legend.appendChild(document.createElement("button"));
    const sample = add(button, "svg", { width: 28, height: 12 });
    add(sample, "path", { d: "M0 6H28", ...stroke(agent) });
    marker(sample, agent, [14, 6]);
    button.append(agent.name);
    button.addEventListener("click", () => {
      agent.chosen = !agent.chosen;
      changed();
    });
    return button;
  });
  function redraw() {
    const [chart, width] = [charts[task?.selectedIndex ?? 0], figure.clientWidth];
    buttons.forEach((button, place) => button.setAttribute("aria-pressed", agents[place].chosen));
    draw(svg, chart, log?.checked ? chart.logX : chart.x, agents, width, Math.min(Math.max(0.62 * width, 300), 460));
  }
  figure.addEventListener("change", redraw);
  return redraw;
}

for (const data of document.querySelectorAll("script.agents")) {
  const agents = JSON.parse(data.textContent);
  const redraw = () => figures.forEach((each) => each());
  const figures = [...data.parentNode.querySelectorAll(".chart")].map((figure) => animate(figure, agents, redraw));
  redraw();
  addEventListener("resize", redraw);
}
