// Each fibre as a bar: how many of its channels carry a circuit.

import { byId, html, show, svg } from "./dom.js";
import { count, counted } from "./format.js";
import { describeFibre } from "./topology.js";

const LISTED_FIBRES = 36;

const filter = byId("fibre-filter");
let latest = null;

export function showFibres(topology) {
  latest = topology;
  byId("fibres").hidden = !topology.fibres.size;
  const wanted = filter.value.trim().toLowerCase();
  const fibres = [...topology.fibres.values()].filter(({ a, b }) =>
    [a, b].some((end) => end.toLowerCase().includes(wanted)),
  );
  const rank = (fibre) => (fibre.trouble ? 2 : fibre.fill);
  const listed = fibres
    .toSorted((one, other) => rank(other) - rank(one))
    .slice(0, LISTED_FIBRES)
    .sort((one, other) => (one.key < other.key ? -1 : 1));
  const total = (name) => fibres.reduce((sum, fibre) => sum + fibre[name], 0);
  const full = fibres.filter((fibre) => fibre.isFull).length;
  const parts = [
    (fibres.length > listed.length ? `the ${count(listed.length)} fullest of ` : "") +
      counted(fibres.length, "fibre"),
    `${count(total("used"))} of ${counted(total("channels"), "channel")} in use`,
    full && `${count(full)} full`,
  ];
  show(byId("fibres-summary"), parts.filter(Boolean).join(" · "));
  show(byId("fibre-bars"), listed.map(fibreBar));
}

function fibreBar(fibre) {
  const { a, b, km, used, channels, fill, isFull, trouble } = fibre;
  const part = (use, share) => svg("rect", { class: use, width: `${100 * share}%`, height: 7, rx: 2 });
  return html(
    "li",
    { class: "port-bar link-bar", title: describeFibre(fibre) },
    html("p", {}, html("bdi", {}, a), " – ", html("bdi", {}, b)),
    html("span", { class: isFull ? "full" : "quiet" }, `${count(used)} of ${count(channels)}`),
    svg("svg", { height: 7, "aria-hidden": true }, part("free", 1), part(isFull ? "full" : "busy", fill)),
    html(
      "small",
      {},
      html("span", { class: "quiet" }, km === null ? "length unknown" : `${count(Math.round(km))} km`),
      trouble && html("span", { class: "dead" }, trouble),
    ),
  );
}

filter.addEventListener("input", () => latest && showFibres(latest));
