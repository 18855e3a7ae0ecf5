// The state's nodes and circuits, joined up as the drawings need them.

import { counted } from "./format.js";

/** A circuit is "busy" or "idle". A port is one of those, or "free", or "dead". */
export function topologyOf(state, before) {
  const nodes = new Map(
    state.nodes.map((node, index) => [
      node.name,
      { ...node, index, ports: Array(node.degree).fill("free"), peers: [], trouble: troubleOf(node) },
    ]),
  );
  const idle = new Set(state.idle_circuits);
  const circuits = new Map();
  state.circuits.forEach((circuit, position) => {
    const [a, b] = [nodes.get(circuit.a), nodes.get(circuit.b)];
    if (!a || !b) return;
    const key = `${a.name}/${circuit.a_port}/${b.name}/${circuit.b_port}`;
    const use = idle.has(position) ? "idle" : "busy";
    circuits.set(key, { key, a: a.name, b: b.name, use, isNew: !!before && !before.circuits.has(key) });
    occupy(a, circuit.a_port, use, b);
    occupy(b, circuit.b_port, use, a);
  });
  for (const node of nodes.values()) for (const port of node.dead) occupy(node, port, "dead");
  return { nodes, circuits };
}

function occupy(node, port, use, peer) {
  if (port >= node.degree) return;
  node.ports[port] = use;
  node.peers[port] = peer?.name;
}

function troubleOf({ degree, silent, dead }) {
  if (degree === 0) return { kind: "drained", words: "drained" };
  if (silent) return { kind: "silent", words: "silent mover" };
  if (dead.length) return { kind: "dead", words: counted(dead.length, "dead port") };
  return null;
}

export function describeNode({ name, used, degree, trouble }) {
  return `${name}: ${used} of ${counted(degree, "port")} in use${trouble ? `, ${trouble.words}` : ""}`;
}

/** The ports as `{ use, share }`: one each, or one for each use where there are too many to tell apart. */
export function portShares({ ports }, most) {
  if (ports.length <= most) return ports.map((use) => ({ use, share: 1 / ports.length }));
  return ["busy", "idle", "free", "dead"]
    .map((use) => ({ use, share: ports.filter((each) => each === use).length / ports.length }))
    .filter(({ share }) => share);
}
