// Each link as a bar: how full it is, and how much of that is relayed.

import { byId, html, show, svg } from "./dom.js";
import { count, counted, percent, rate } from "./format.js";
import { describeLink } from "./topology.js";

const LISTED_LINKS = 36;
const TICKS_AVERAGED = 8;

const filter = byId("link-filter");
const recent = new Map();
let latest = null;

export function showLinks(topology, tick) {
  for (const old of recent.keys()) if (old <= tick - TICKS_AVERAGED || old > tick) recent.delete(old);
  recent.set(tick, topology.links);
  latest = [...topology.links.values()].map(averaged);
  drawLinks();
}

/** Over the last ticks in which it was seen, since one tick alone would flicker. */
function averaged(link) {
  const seen = [...recent.values()].map((links) => links.get(link.key)).filter(Boolean);
  const mean = (name) => [name, seen.reduce((sum, each) => sum + each[name], 0) / seen.length];
  const names = ["fill", "relayedFill", "capacity_bytes", "used_bytes", "relayed_bytes"];
  return { ...link, ...Object.fromEntries(names.map(mean)) };
}

function drawLinks() {
  const wanted = filter.value.trim().toLowerCase();
  const links = latest.filter(({ a, b }) =>
    [a, b].some((end) => end.toLowerCase().includes(wanted)),
  );
  // The fullest are chosen, but listed in the order of their names, so that a link keeps its place.
  const fullest = new Set(links.toSorted((one, other) => other.fill - one.fill).slice(0, LISTED_LINKS));
  const listed = [...fullest].sort((one, other) => (one.key < other.key ? -1 : 1));
  const total = (name) => links.reduce((sum, link) => sum + link[name], 0);
  const [capacity, used, relayed] = ["capacity_bytes", "used_bytes", "relayed_bytes"].map(total);
  const parts = [
    (links.length > listed.length ? `the ${count(listed.length)} fullest of ` : "") +
      counted(links.length, "link"),
    capacity && `${percent(used / capacity)} of all capacity in use`,
    relayed && `${percent(relayed / used)} of that relayed`,
  ];
  show(byId("links-summary"), parts.filter(Boolean).join(" · "));
  show(byId("link-bars"), listed.map(linkBar));
}

function linkBar(link) {
  const { a, b, fill, relayedFill, circuits, fixed_bits_per_second: fixed } = link;
  const part = (use, share) => svg("rect", { class: use, width: `${100 * share}%`, height: 7, rx: 2 });
  const makeUp = [fixed && `fixed ${rate(fixed)}`, circuits && counted(circuits, "circuit")];
  return html(
    "li",
    { class: "port-bar link-bar", title: describeLink(link) },
    html("p", {}, html("bdi", {}, a), " – ", html("bdi", {}, b)),
    html("span", { class: "quiet" }, percent(fill)),
    svg(
      "svg",
      { height: 7, "aria-hidden": true },
      part("free", 1),
      part("busy", fill),
      part("relayed", relayedFill),
    ),
    html(
      "small",
      {},
      html("span", { class: "quiet" }, makeUp.filter(Boolean).join(" + ")),
      relayedFill > 0 && html("span", { class: "relayed" }, `${percent(relayedFill / fill)} of it relayed`),
    ),
  );
}

filter.addEventListener("input", () => latest && drawLinks());
