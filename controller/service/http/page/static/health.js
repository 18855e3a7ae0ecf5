// The header, the footer and the notices: is the daemon there, does it lead, and do its parts work?

import { byId, html, show } from "./dom.js";
import { clock, count, counted, duration, rate } from "./format.js";

const PARTS = { bus: "Bus", store: "Store", switch: "Switch" };
const PROBLEMS = {
  loop: "The daemon is stuck",
  store: "Waiting for the store",
  bus: "The bus is down",
  switch: "The switch does not answer",
  config: "The last reload failed, so the old config is in force",
};
const ROLES = {
  leader: ["good", "Leader"],
  standby: ["", "Standby"],
  waiting: ["warn", "Not scheduling"],
};
const NODE_TROUBLES = { dead: "Dead ports at", silent: "Silent movers at", drained: "Drained:" };
const NODES_NAMED = 5;

const chip = (tone, text) => html("li", { class: `chip ${tone}` }, text);
const notice = (tone, title, text) =>
  html("p", { class: `notice ${tone}` }, html("strong", {}, title), " ", text);

export function showHealth(state, topology) {
  const { role, totals } = state;
  // Only a leader needs the bus and the switch.
  const matters = (part) => role === "leader" || !["bus", "switch"].includes(part);
  const problems = Object.keys(PROBLEMS).filter((part) => matters(part) && state.problems[part]);
  const down = role === "leader" ? state.switches.filter((each) => each.problem) : [];
  const partChip = ([part, name]) => {
    if (!matters(part)) return chip("", `${name} unused`);
    if (part === "switch" && state.switches.length > 1) {
      const [all, up] = [state.switches.length, state.switches.length - down.length];
      return chip(up === all ? "good" : up ? "warn" : "bad", `${count(up)} of ${count(all)} switches up`);
    }
    return problems.includes(part) ? chip("bad", `${name} down`) : chip("good", `${name} up`);
  };

  document.body.dataset.role = role;
  document.body.classList.remove("lost");
  document.title = `${problems.length || down.length ? "⚠ " : ""}Lightloom${role === "standby" ? " (standby)" : ""}`;
  show(byId("health"), chip(...ROLES[role]), Object.entries(PARTS).map(partChip));
  show(
    byId("settings"),
    `${state.policy} · ${rate(state.link_bits_per_second)} circuits · ${duration(state.tick_seconds)} ticks`,
  );
  show(
    byId("notices"),
    role === "standby" &&
      notice(
        "",
        "This daemon is a standby.",
        "Another one leads and shows the transfers. This one takes over if it fails.",
      ),
    problems.map((part) => notice("bad", `${PROBLEMS[part]}:`, state.problems[part])),
    down
      .slice(0, NODES_NAMED)
      .map(({ name, problem }) => notice("warn", `Switch ${name} is not in use:`, problem)),
    state.drains.slice(0, NODES_NAMED).map(drainNotice),
    state.drains.length > NODES_NAMED && notice("warn", `${count(state.drains.length)} drains stand in all.`, ""),
    role === "leader" && nodeNotice(topology),
  );
  show(
    byId("totals"),
    `Since this daemon started: ${count(totals.accepted)} accepted, ${count(totals.completed)} completed, ` +
      `${count(totals.failed)} failed, ${count(totals.cancelled)} cancelled, ${count(totals.rejected)} rejected, ` +
      `${counted(totals.circuits_added, "circuit")} set up, ${counted(totals.overruns, "tick")} missed.`,
  );
}

function drainNotice({ kind, names, by, reason }) {
  const part = `${kind[0].toUpperCase()}${kind.slice(1)} ${names.join(" – ")}`;
  const title = `${part === "Switch switch" ? "The switch" : part} is drained by ${by}${reason ? ":" : "."}`;
  return notice("warn", title, reason ?? "");
}

function nodeNotice({ nodes }) {
  const troubled = [...nodes.values()].filter((node) => node.trouble);
  const sentences = Object.entries(NODE_TROUBLES).flatMap(([kind, title]) => {
    const names = troubled.filter((node) => node.trouble.kind === kind).map((node) => node.name);
    const more = names.length > NODES_NAMED ? ` and ${count(names.length - NODES_NAMED)} more` : "";
    return names.length
      ? [html("strong", {}, title), ` ${names.slice(0, NODES_NAMED).join(", ")}${more}. `]
      : [];
  });
  return troubled.length > 0 && html("p", { class: "notice warn" }, sentences);
}

export function showLost(lastState) {
  const since = lastState ? `What you see is from ${clock(lastState.time)}. ` : "";
  document.body.classList.add("lost");
  document.title = "⚠ Lightloom (lost)";
  show(byId("health"), chip("bad", "No answer"));
  show(byId("notices"), notice("bad", "Lost the daemon.", `${since}Trying again every second.`));
}
