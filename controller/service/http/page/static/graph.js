// Draws nodes, fibres, circuits and fixed links in SVG, at the places that a map or a ring gives them.

import { show, svg } from "./dom.js";
import { placeLabels } from "./labels.js";
import { Routes } from "./routes.js";
import { describeLink, describeNode, linkKey, portShares } from "./topology.js";

const LANE_PIXELS = 13;
const WIDEST_BUNDLE_PIXELS = 90;
const FADE_MILLISECONDS = 400;

export class Graph {
  #paths = new Map();
  #layers = { fibres: svg("g"), circuits: svg("g"), asked: svg("g"), nodes: svg("g"), labels: svg("g") };
  #layout;
  #points;
  #labels;
  #routes = null;

  constructor(nodes, layout, width, height) {
    this.#layout = layout;
    this.#points = new Map(nodes.map((node) => [node.name, layout.points[node.index]]));
    this.#labels = placeLabels(nodes, layout, width, height);
    const attributes = { width, height, class: layout.radius < 10 ? "dense" : "" };
    this.element = svg("svg", attributes, layout.backdrop, Object.values(this.#layers));
  }

  /** `ends` and `paths` are those of the transfer that is being looked up. */
  draw(topology, ends, paths) {
    const nodes = [...topology.nodes.values()];
    if (this.#layout.isMap && topology.fibres.size) {
      this.#routes ??= new Routes(topology, this.#points, this.#layout.radius);
      show(this.#layers.fibres, this.#routes.backdrop(topology));
    }
    this.#drawLinks(topology);
    const hops = paths.flatMap((path) => path.slice(1).map((node, hop) => linkKey(path[hop], node)));
    const asked = new Set(hops.length || ends.length < 2 ? hops : [linkKey(...ends)]);
    const course = (key) => {
      const circuit = [...topology.circuits.values()].find(({ a, b }) => linkKey(a, b) === key);
      return (circuit && this.#routes?.path(circuit, topology.fibres)) ?? this.#curve(...key.split("/"), -22);
    };
    show(
      this.#layers.asked,
      [...asked].map((key) => svg("path", { class: "asked", d: course(key) })),
    );
    show(
      this.#layers.nodes,
      nodes.map((node) => this.#node(node, ends.includes(node.name))),
    );
    show(
      this.#layers.labels,
      nodes.map((node) => this.#label(node)),
    );
  }

  #drawLinks({ circuits, links, fibres }) {
    const lines = new Map();
    for (const link of links.values()) {
      if (!link.fixed_bits_per_second) continue;
      lines.set(link.key, { ...link, link, kind: "fixed", use: link.fill ? "busy" : "idle" });
    }
    for (const key of [...circuits.keys()].sort()) lines.set(key, { ...circuits.get(key), kind: "circuit" });
    for (const [key, path] of this.#paths) {
      if (lines.has(key)) continue;
      this.#paths.delete(key);
      path.setAttribute("class", "gone");
      setTimeout(() => path.remove(), FADE_MILLISECONDS);
    }
    const bundles = new Map();
    for (const line of lines.values()) {
      const pair = linkKey(line.a, line.b);
      if (!bundles.has(pair)) bundles.set(pair, []);
      bundles.get(pair).push(line);
    }
    for (const bundle of bundles.values()) {
      const lanePixels = Math.min(LANE_PIXELS, WIDEST_BUNDLE_PIXELS / bundle.length);
      bundle.forEach((line, lane) => {
        this.#drawLine(
          line,
          this.#routes?.path(line, fibres) ?? this.#curve(line.a, line.b, lane * lanePixels),
        );
      });
    }
  }

  /** A circuit that is still dark belongs to no link. */
  #drawLine({ key, a, b, link, kind, use, isNew, via }, course) {
    if (!this.#paths.has(key)) {
      this.#paths.set(key, this.#layers.circuits.appendChild(svg("path", {}, svg("title"))));
    }
    const path = this.#paths.get(key);
    const looks = [kind, use, use === "busy" && link?.isRelay && "relayed", isNew && "new"];
    path.setAttribute("class", looks.filter(Boolean).join(" "));
    path.setAttribute("d", course);
    path.style.setProperty("--fill", use === "busy" ? (link?.fill ?? 0) : 0);
    const words = link ? describeLink(link) : `${a} – ${b}: not lit yet`;
    show(path.firstChild, via ? `${words}. Route: ${via.join(" → ")}` : words);
  }

  #curve(from, to, asidePixels) {
    const [a, b] = [this.#points.get(from), this.#points.get(to)];
    const bow = this.#layout.bow(a, b);
    const aside = asidePixels / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
    const x = (a.x + b.x) / 2 + bow.x + aside * (b.y - a.y);
    const y = (a.y + b.y) / 2 + bow.y - aside * (b.x - a.x);
    return `M${a.x},${a.y}Q${x},${y} ${b.x},${b.y}`;
  }

  #node(node, isAsked) {
    const { radius } = this.#layout;
    const { x, y } = this.#points.get(node.name);
    const shares = portShares(node, radius);
    const gap = shares.length > 1 ? 0.35 / radius : 0;
    let start = 0;
    const arcs = shares.map(({ use, share }) => {
      const dashes = `0 ${start + gap / 2} ${Math.max(share - gap, 0.02)} 1`;
      start += share;
      return svg("circle", {
        class: `port ${use}`,
        r: radius * 0.78,
        pathLength: 1,
        "stroke-width": radius * 0.42,
        "stroke-dasharray": dashes,
      });
    });
    return svg(
      "g",
      { class: `node ${node.trouble?.kind ?? ""}`, transform: `translate(${x} ${y}) rotate(-90)` },
      svg("title", {}, describeNode(node)),
      svg("circle", { class: isAsked ? "plate end" : "plate", r: radius + 2.5 }),
      svg("circle", { class: "core", r: radius * (node.degree ? 0.34 : node.fixed_links ? 0.55 : 0.8) }),
      arcs,
    );
  }

  #label({ name, trouble }) {
    const label = this.#labels.get(name);
    return (
      label && svg("text", { class: `label ${trouble?.kind ?? ""}`, x: label.x, y: label.y }, label.text)
    );
  }
}
