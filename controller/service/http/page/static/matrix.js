// Draws a large network on a canvas: a row and a column for each node, and a mark where a pair has a link.

import { html } from "./dom.js";
import { counted, shortened } from "./format.js";
import { describeLoad, describeNode, linkKey } from "./topology.js";

const LABEL_PIXELS = 14;
const SMALLEST_MARK_PIXELS = 2.5;
const COLOURS = [
  "busy",
  "relayed",
  "idle",
  "new",
  "asked",
  "dead",
  "silent",
  "drained",
  "quiet",
  "line",
  "card",
];

export class Matrix {
  #canvas;
  #pen;
  #names;
  #grid;
  #topology;
  #tip = html("p", { class: "tip", hidden: "" });

  constructor(nodes, width, height) {
    const pixels = {
      width: Math.round(width * devicePixelRatio),
      height: Math.round(height * devicePixelRatio),
    };
    this.#canvas = html("canvas", pixels);
    this.#pen = this.#canvas.getContext("2d");
    this.#pen.scale(devicePixelRatio, devicePixelRatio);
    this.#names = nodes.map((node) => node.name);
    const [left, top] = [width < 500 ? 66 : 92, 62];
    const [across, down] = [width - left - 10, height - top - 10];
    this.#grid = { left, top, across, down, column: across / nodes.length, row: down / nodes.length };
    this.element = html("div", {}, this.#canvas, this.#tip);
    this.#canvas.addEventListener("pointermove", (event) => this.#explain(event));
    this.#canvas.addEventListener("pointerdown", (event) => this.#explain(event));
    this.#canvas.addEventListener("mouseleave", () => (this.#tip.hidden = true));
  }

  /** `ends` names the nodes of the transfer that is being looked up. */
  draw(topology, ends) {
    this.#topology = topology;
    const { nodes, circuits, links } = topology;
    const style = getComputedStyle(this.#canvas);
    const colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    const pen = this.#pen;
    pen.clearRect(0, 0, 1e4, 1e4);
    this.#drawAxes(
      ends.map((end) => nodes.get(end).index),
      colours,
      style.fontFamily,
    );
    for (const node of nodes.values()) if (node.trouble) this.#drawCross(node, colours[node.trouble.kind]);
    for (const end of ends) this.#drawCross(nodes.get(end), colours.asked);

    const pairs = new Map();
    const pairOf = ({ a, b }) => {
      const [key, row, column] = [linkKey(a, b), nodes.get(a).index, nodes.get(b).index];
      if (!pairs.has(key)) pairs.set(key, { row, column, circuits: 0, look: "idle" });
      return pairs.get(key);
    };
    for (const link of links.values()) {
      pairOf(link).look = link.isRelay ? "relayed" : link.fill ? "busy" : "idle";
    }
    for (const circuit of circuits.values()) {
      const pair = pairOf(circuit);
      pair.circuits += 1;
      if (circuit.use === "busy" && circuit.isNew) pair.look = "new";
    }
    pen.textAlign = "center";
    for (const { row, column, circuits, look } of pairs.values()) {
      this.#drawMark(row, column, circuits, colours[look], colours.card);
      this.#drawMark(column, row, circuits, colours[look], colours.card);
    }
  }

  /** Names as many nodes as fit, the `marked` ones first. */
  #drawAxes(marked, colours, fontFamily) {
    const { left, top, across, down, column, row } = this.#grid;
    const pen = this.#pen;
    const step = Math.ceil(LABEL_PIXELS / Math.min(row, column)) * (row < 2 ? 2 : 1);
    Object.assign(pen, { font: `11px ${fontFamily}`, textBaseline: "middle", strokeStyle: colours.line });
    pen.strokeRect(left, top, across, down);
    const named = [];
    for (const index of [...marked, ...[...this.#names.keys()].filter((each) => each % step === 0)]) {
      if (named.some((other) => Math.abs(other - index) * Math.min(row, column) < LABEL_PIXELS - 2)) continue;
      named.push(index);
      const name = shortened(this.#names[index], 14);
      pen.fillStyle = colours.line;
      pen.fillRect(left, top + index * row, across, 0.5);
      pen.fillRect(left + index * column, top, 0.5, down);
      Object.assign(pen, {
        fillStyle: marked.includes(index) ? colours.asked : colours.quiet,
        textAlign: "right",
      });
      pen.fillText(name, left - 6, top + (index + 0.5) * row, left - 8);
      pen.save();
      pen.translate(left + (index + 0.5) * column, top - 6);
      pen.rotate(-Math.PI / 2);
      pen.textAlign = "left";
      pen.fillText(shortened(name, 9), 0, 0, top - 8);
      pen.restore();
    }
  }

  #drawCross({ index }, colour) {
    const { left, top, across, down, column, row } = this.#grid;
    const pen = this.#pen;
    Object.assign(pen, { fillStyle: colour, globalAlpha: row > 4 ? 0.18 : 0.55 });
    pen.fillRect(left, top + index * row, across, Math.max(row, 1.5));
    pen.fillRect(left + index * column, top, Math.max(column, 1.5), down);
    pen.globalAlpha = 1;
  }

  /** Parallel circuits show as a number where it fits, or else as a larger mark. */
  #drawMark(rowIndex, columnIndex, circuits, colour, textColour) {
    const { left, top, column, row } = this.#grid;
    const pen = this.#pen;
    const [x, y] = [left + (columnIndex + 0.5) * column, top + (rowIndex + 0.5) * row];
    const holdsNumber = Math.min(row, column) >= 11;
    const scale = holdsNumber ? 1 : Math.min(2, Math.sqrt(circuits || 1));
    const width = Math.max(column - 1, SMALLEST_MARK_PIXELS) * scale;
    const height = Math.max(row - 1, SMALLEST_MARK_PIXELS) * scale;
    pen.fillStyle = colour;
    pen.fillRect(x - width / 2, y - height / 2, width, height);
    if (holdsNumber && circuits > 1) {
      pen.fillStyle = textColour;
      pen.fillText(circuits, x, y + 1);
    }
  }

  #explain({ offsetX, offsetY }) {
    const { left, top, column, row } = this.#grid;
    const [a, b] = [(offsetY - top) / row, (offsetX - left) / column].map((place) =>
      this.#topology.nodes.get(this.#names[Math.floor(place)]),
    );
    this.#tip.hidden = !a && !b;
    if (a && b && a !== b) {
      const circuits = a.peers.filter((peer) => peer === b.name).length;
      const link = this.#topology.links.get(linkKey(a.name, b.name));
      const facts = [
        counted(circuits, "circuit"),
        link?.fixed_bits_per_second && "a fixed link",
        link && describeLoad(link),
      ];
      this.#tip.textContent = `${a.name} – ${b.name}: ${facts.filter(Boolean).join(", ")}`;
    } else if (a || b) {
      this.#tip.textContent = describeNode(a ?? b);
    }
  }
}
