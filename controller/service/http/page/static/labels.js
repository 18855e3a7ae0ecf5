// Finds each node's name a place where it covers nothing. A name that finds none is left out.

import { shortened } from "./format.js";

const HEIGHT = 15;
const SIDES = [2, 6, 0, 4, 1, 3, 7, 5].map((eighths) => (eighths * Math.PI) / 4);

const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

/** Returns `{ text, x, y }` by node name, for centred text. Nodes in trouble choose first, then large ones. */
export function placeLabels(nodes, { points, radius }, width, height) {
  ruler.font = `600 12px ${getComputedStyle(document.body).fontFamily}`;
  const taken = [];
  const covers = (box, { x, y }) =>
    Math.hypot(
      Math.max(0, Math.abs(x - box.x) - box.width / 2),
      Math.max(0, Math.abs(y - box.y) - box.height / 2),
    ) <
    radius + 1.5;
  const isClear = (box) =>
    Math.abs(box.x - width / 2) < (width - box.width) / 2 &&
    Math.abs(box.y - height / 2) < (height - box.height) / 2 &&
    !points.some((point) => covers(box, point)) &&
    !taken.some((other) => overlap(box, other));

  const labels = new Map();
  for (const node of [...nodes].sort((a, b) => !!b.trouble - !!a.trouble || b.degree - a.degree)) {
    const point = points[node.index];
    const name = shortened(node.name, 20);
    const texts = [...(node.trouble ? [`${name} · ${node.trouble.words}`] : []), name, shortened(name, 9)];
    const sides = "outward" in point ? [0, 0.6, -0.6].map((turn) => point.outward + turn) : SIDES;
    const label = texts
      .flatMap((text) => sides.map((side) => beside(point, radius + 5, side, text)))
      .find(isClear);
    if (label) {
      taken.push(label);
      labels.set(node.name, label);
    }
  }
  return labels;
}

function beside({ x, y }, distance, angle, text) {
  const width = ruler.measureText(text).width + 6;
  const [across, down] = [Math.cos(angle), Math.sin(angle)];
  const longer = Math.max(Math.abs(across), Math.abs(down));
  return {
    text,
    width,
    height: HEIGHT,
    x: x + across * (distance - 3) + (across / longer) * (width / 2),
    y: y + down * (distance - 3) + (down / longer) * (HEIGHT / 2),
  };
}
