// Lays switches and fibres out on the map, and runs each circuit along its channel of every fibre.

import { svg } from "./dom.js";
import { describeFibre, linkKey } from "./topology.js";

const CHANNEL_PIXELS = 4;
const SETTLING_ROUNDS = 30;

const middle = (points) => ({
  x: points.reduce((sum, { x }) => sum + x, 0) / points.length,
  y: points.reduce((sum, { y }) => sum + y, 0) / points.length,
});

export class Routes {
  #nodes;
  #radius;
  #switches = new Map();

  /** A switch stands among its nodes, or else among its neighbours. */
  constructor({ switches, fibres }, nodePoints, radius) {
    [this.#nodes, this.#radius] = [nodePoints, radius];
    const bare = new Map();
    for (const { name, nodes } of switches.values()) {
      const own = (nodes.includes(name) ? [name] : nodes).map((node) => nodePoints.get(node));
      this.#switches.set(name, middle(own.length ? own : [...nodePoints.values()]));
      if (!own.length) bare.set(name, []);
    }
    for (const { a, b } of fibres.values()) {
      bare.get(a)?.push(b);
      bare.get(b)?.push(a);
    }
    for (let round = 0; round < SETTLING_ROUNDS; round++) {
      for (const [name, neighbours] of bare) {
        if (neighbours.length)
          this.#switches.set(name, middle(neighbours.map((each) => this.#switches.get(each))));
      }
    }
  }

  /** The fibres as bands, and the switches as squares. Those at a node lie under it. */
  backdrop({ switches, fibres }) {
    const bands = [...fibres.values()].map((fibre) => {
      const [a, b] = [fibre.a, fibre.b].map((name) => this.#switches.get(name));
      const attributes = {
        class: `fibre ${fibre.trouble ? "dead" : fibre.isFull ? "full" : ""}`,
        d: `M${a.x},${a.y}L${b.x},${b.y}`,
        "stroke-width": this.#width(fibre) + 3,
      };
      return svg("path", attributes, svg("title", {}, describeFibre(fibre)));
    });
    const squares = [...switches.values()].map(({ name, problem }) => {
      const { x, y } = this.#switches.get(name);
      const half = this.#radius + 4;
      const box = { x: x - half, y: y - half, width: 2 * half, height: 2 * half, rx: half / 2.5 };
      const title = svg("title", {}, `Switch ${name}${problem ? `: ${problem}` : ""}`);
      return svg("rect", { class: `switch ${problem ? "dead" : ""}`, ...box }, title);
    });
    return [...bands, ...squares];
  }

  /** Null for a circuit that crosses no fibre of the config. */
  path({ a, b, via, channels }, fibres) {
    const crossed = (channels ?? []).map((_, hop) => fibres.get(linkKey(via[hop], via[hop + 1])));
    if (!crossed.length || !crossed.every(Boolean)) return null;
    const points = crossed.flatMap((fibre, hop) => {
      const [from, to] = [fibre.a, fibre.b].map((name) => this.#switches.get(name));
      const pixels = ((channels[hop] + 0.5) / fibre.channels - 0.5) * this.#width(fibre);
      const aside = pixels / (Math.hypot(to.x - from.x, to.y - from.y) || 1);
      const ends = [from, to].map(({ x, y }) => ({
        x: x + aside * (to.y - from.y),
        y: y - aside * (to.x - from.x),
      }));
      return via[hop] === fibre.a ? ends : ends.reverse();
    });
    const all = [this.#nodes.get(a), ...points, this.#nodes.get(b)];
    return `M${all.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}`;
  }

  #width({ channels }) {
    return Math.min(channels * CHANNEL_PIXELS, 1.7 * this.#radius);
  }
}
