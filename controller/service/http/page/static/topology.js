// The state's nodes, circuits and links, joined up as the drawings need them.

import { counted, percent } from "./format.js";

/** A circuit is "busy" or "idle". A port is one of those, or "free", or "dead". */
export function topologyOf(state, before) {
  const drained = new Set(state.drains.filter(({ kind }) => kind === "node").map(({ names }) => names[0]));
  const nodes = new Map(
    state.nodes.map((node, index) => [
      node.name,
      {
        ...node,
        index,
        ports: Array(node.degree).fill("free"),
        peers: [],
        trouble: troubleOf(node, drained.has(node.name)),
      },
    ]),
  );
  const idle = new Set(state.idle_circuits);
  const circuits = new Map();
  state.circuits.forEach((circuit, position) => {
    const [a, b] = [nodes.get(circuit.a), nodes.get(circuit.b)];
    if (!a || !b) return;
    const { via, channels } = circuit;
    const key = [a.name, circuit.a_port, b.name, circuit.b_port, ...(via ?? []), ...(channels ?? [])].join(
      "/",
    );
    const use = idle.has(position) ? "idle" : "busy";
    const isNew = !!before && !before.circuits.has(key);
    circuits.set(key, { key, a: a.name, b: b.name, via, channels, use, isNew });
    occupy(a, circuit.a_port, use, b);
    occupy(b, circuit.b_port, use, a);
  });
  for (const node of nodes.values()) for (const port of node.dead) occupy(node, port, "dead");
  const switches = new Map(state.switches.map((each) => [each.name, each]));
  return {
    nodes,
    circuits,
    switches,
    fibres: fibresOf(state.fibres, switches),
    links: linksOf(
      state.links.filter(({ a, b }) => nodes.has(a) && nodes.has(b)),
      circuits,
    ),
  };
}

export const linkKey = (a, b) => (a < b ? `${a}/${b}` : `${b}/${a}`);

/** A link is all that joins two nodes. `fill` and `relayedFill` are shares of its capacity in this tick. */
function linksOf(states, circuits) {
  const links = new Map();
  for (const link of states) {
    const [key, share] = [linkKey(link.a, link.b), (bytes) => bytes / (link.capacity_bytes || 1)];
    const [fill, relayedFill] = [share(link.used_bytes), share(link.relayed_bytes)];
    links.set(key, { ...link, key, fill, relayedFill, isRelay: relayedFill > fill / 2, circuits: 0 });
  }
  for (const circuit of circuits.values()) {
    circuit.link = links.get(linkKey(circuit.a, circuit.b));
    if (circuit.link) circuit.link.circuits += 1;
  }
  return links;
}

function fibresOf(states, switches) {
  return new Map(
    states.map((fibre) => {
      const { a, b, used, channels, dead } = fibre;
      const isCut = [a, b].some((end) => switches.get(end).problem);
      const trouble = isCut ? "a switch is down" : dead.length > 0 && counted(dead.length, "dead channel");
      const [key, fill] = [linkKey(a, b), Math.min(1, used / channels)];
      return [key, { ...fibre, key, fill, trouble, isFull: used + dead.length >= channels }];
    }),
  );
}

export function describeFibre({ a, b, used, channels, trouble }) {
  return `Fibre ${a} – ${b}: ${used} of ${counted(channels, "channel")} in use${trouble ? `, ${trouble}` : ""}`;
}

export const describeLink = (link) => `${link.a} – ${link.b}: ${describeLoad(link)}`;

export function describeLoad({ fill, relayedFill }) {
  return `${percent(fill)} full${relayedFill ? `, ${percent(relayedFill / fill)} of it relayed` : ""}`;
}

function occupy(node, port, use, peer) {
  if (port >= node.degree) return;
  node.ports[port] = use;
  node.peers[port] = peer?.name;
}

function troubleOf({ degree, fixed_links, silent, dead }, isDrained) {
  if (isDrained || degree + fixed_links === 0) return { kind: "drained", words: "drained" };
  if (silent) return { kind: "silent", words: "silent mover" };
  if (dead.length) return { kind: "dead", words: counted(dead.length, "dead port") };
  return null;
}

export function describeNode({ name, used, degree, fixed_links, relay, trouble }) {
  const facts = [
    degree ? `${used} of ${counted(degree, "port")} in use` : "no ports",
    fixed_links && counted(fixed_links, "fixed link"),
    !relay && "does not relay",
    trouble?.words,
  ];
  return `${name}: ${facts.filter(Boolean).join(", ")}`;
}

/** The ports as `{ use, share }`: one each, or one for each use where there are too many to tell apart. */
export function portShares({ ports }, most) {
  if (ports.length <= most) return ports.map((use) => ({ use, share: 1 / ports.length }));
  return ["busy", "idle", "free", "dead"]
    .map((use) => ({ use, share: ports.filter((each) => each === use).length / ports.length }))
    .filter(({ share }) => share);
}
