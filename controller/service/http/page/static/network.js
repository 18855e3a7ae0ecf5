// The network card: chooses between map, ring and matrix, and keeps the drawing fitted to its box.

import { byId, show } from "./dom.js";
import { count, counted } from "./format.js";
import { Graph } from "./graph.js";
import { isLocated, mapLayout } from "./map.js";
import { Matrix } from "./matrix.js";
import { ringLayout } from "./ring.js";

const MATRIX_BEYOND_NODES = 50;
const MOST_DRAWN_NODES = 250;
const MOST_DRAWN_LINES = 1000;

const box = byId("drawing");
const buttons = [...byId("views").children];
let chosenView = null;
let latest = null;
let drawing = null;
let drawnFor = "";

export function showNetwork(topology, answer) {
  latest = { topology, answer };
  const nodes = [...topology.nodes.values()];
  const ports = nodes.reduce((sum, node) => sum + node.degree, 0);
  const used = nodes.reduce((sum, node) => sum + node.used, 0);
  const fixedLinks = nodes.reduce((sum, node) => sum + node.fixed_links, 0) / 2;
  const parts = [
    counted(nodes.length, "node"),
    topology.switches.size > 1 && `${count(topology.switches.size)} switches`,
    ports && counted(topology.circuits.size, "circuit"),
    fixedLinks && counted(fixedLinks, "fixed link"),
    ports && `${count(used)} of ${counted(ports, "port")} in use`,
  ];
  show(byId("network-summary"), parts.filter(Boolean).join(" · "));

  const views = possibleViews(nodes, ports / 2 + fixedLinks, topology.fibres.size > 0);
  const view = views.includes(chosenView) ? chosenView : views[0];
  for (const button of buttons) {
    button.hidden = views.length === 1 || !views.includes(button.value);
    button.ariaPressed = button.value === view;
  }

  for (const entry of document.querySelectorAll(".legend .of-fibres")) {
    entry.hidden = view !== "map" || !topology.fibres.size;
  }

  const [width, height] = [box.clientWidth, box.clientHeight];
  if (!width) return;
  const places = nodes.map((node) => [node.name, node.latitude, node.longitude, node.trouble?.words]);
  const cables = [...topology.switches.values()].map(({ name, nodes }) => [name, nodes]);
  const wanted = JSON.stringify([view, width, height, places, cables, [...topology.fibres.keys()]]);
  if (wanted !== drawnFor) {
    drawnFor = wanted;
    const layout = { map: mapLayout, ring: ringLayout }[view];
    drawing = layout
      ? new Graph(nodes, layout(nodes, width, height), width, height)
      : new Matrix(nodes, width, height);
    box.replaceChildren(drawing.element);
  }
  const isOpen = ["waiting", "running", "scheduled", "paused"].includes(answer?.state);
  const isKnown = (name) => topology.nodes.has(name);
  const paths = (answer?.paths ?? []).filter((path) => path.every(isKnown));
  drawing.draw(topology, isOpen ? [answer.src, answer.dst].filter(isKnown) : [], paths);
}

/** The best comes first. */
function possibleViews(nodes, lines, hasFibres) {
  if (nodes.length > MOST_DRAWN_NODES || lines > MOST_DRAWN_LINES) return ["matrix"];
  const located = nodes.filter(isLocated).length;
  const graphs = located >= Math.max(2, nodes.length / 2) ? ["map", "ring"] : ["ring"];
  const showsRoutes = hasFibres && graphs[0] === "map";
  return nodes.length > MATRIX_BEYOND_NODES && !showsRoutes ? ["matrix", ...graphs] : [...graphs, "matrix"];
}

const redraw = () => latest && showNetwork(latest.topology, latest.answer);

for (const button of buttons) {
  button.addEventListener("click", () => {
    chosenView = button.value;
    redraw();
  });
}
new ResizeObserver(redraw).observe(box);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
