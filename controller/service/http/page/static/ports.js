// Each node's ports as a bar.

import { byId, html, show, svg } from "./dom.js";
import { count, counted } from "./format.js";
import { describeNode, portShares } from "./topology.js";

const LISTED_NODES = 60;

const filter = byId("node-filter");
let latest = null;

export function showPorts(topology) {
  latest = topology;
  const wanted = filter.value.trim().toLowerCase();
  const nodes = [...topology.nodes.values()].filter((node) => node.name.toLowerCase().includes(wanted));
  const isCut = nodes.length > LISTED_NODES;
  const load = (node) => (isCut ? node.ports.filter((use) => use === "busy").length / node.degree || 0 : 0);
  const listed = nodes
    .map((node) => ({ node, rank: node.trouble ? 2 : load(node) }))
    .sort((a, b) => b.rank - a.rank)
    .slice(0, LISTED_NODES);
  const all = counted(nodes.length, "node");
  show(
    byId("ports-summary"),
    isCut ? `${count(LISTED_NODES)} of ${all}: those in trouble, then the busiest` : all,
  );
  show(
    byId("nodes"),
    listed.map(({ node }) => html("li", {}, portBar(node))),
  );
}

export function portBar(node) {
  let start = 0;
  const cells = portShares(node, 16).map(({ use, share }) => {
    const [x, width] = [start, Math.max(100 * share - 2, 1)];
    start += 100 * share;
    return svg("rect", { class: use, x: `${x}%`, width: `${width}%`, height: 7, rx: 2 });
  });
  return html(
    "div",
    { class: "port-bar", title: describeNode(node) },
    html("bdi", {}, node.name),
    html(
      "span",
      { class: node.trouble?.kind ?? "quiet" },
      node.trouble?.words ?? (node.degree ? `${node.used} of ${node.degree}` : "no ports"),
    ),
    svg("svg", { height: 7, "aria-hidden": true }, cells),
  );
}

filter.addEventListener("input", () => latest && showPorts(latest));
