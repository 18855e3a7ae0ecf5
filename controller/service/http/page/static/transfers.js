// The tables of transfers and groups. A transfer's id is a link that looks it up.

import { byId, html, show } from "./dom.js";
import { amount, count, duration, percent, rate, size } from "./format.js";

const TAIL_LENGTH = 10;

const COLUMNS = {
  Transfer: ({ id, producer }) => link({ id, producer }, id, `${id} from ${producer}`),
  Group: ({ group, producer, label }) => link({ group, producer }, label ?? group, group),
  Job: ({ job }) => name(job),
  Producer: ({ producer }) => name(producer),
  Route: (transfer) => route(transfer),
  Age: (transfer) => duration(Math.max(0, transfer.age_seconds)),
  Starts: ({ age_seconds }) => (age_seconds < 0 ? `in ${duration(-age_seconds)}` : "–"),
  Left: (transfer) => size(transfer.remaining),
  Size: (transfer) => size(transfer.size),
  Weight: (transfer) => amount(transfer.weight),
  Progress: (transfer) => html("div", {}, progress(transfer), percent(doneShare(transfer))),
  Rate: (transfer) => rate(8 * transfer.rate),
  "Done in": doneIn,
  Why: ({ state, reason }) => html("span", { class: `standing ${state}` }, reason ?? state),
  State: ({ state, reason }) => name(reason ? `${state}: ${reason}` : state),
  Completed: ({ counts }) => membersDone(counts),
  "Flow time": (transfer) => duration(transfer.flow_time),
  When: ({ time }, now) => `${duration(Math.max(1, Math.round(now - time)))} ago`,
  Cause: (failure) => html("span", { class: "standing failed" }, causeOf(failure)),
};

const name = (text) => html("bdi", { title: text }, text);
const link = (query, text, title) =>
  html("a", { href: `#${new URLSearchParams(query)}`, title, "aria-label": text }, ends(text));

// Long names mostly differ at their ends, so it is the middle that gives way.
function ends(text) {
  const characters = [...text];
  if (characters.length <= 2 * TAIL_LENGTH) return text;
  const parts = [characters.slice(0, -TAIL_LENGTH), characters.slice(-TAIL_LENGTH)];
  return parts.map((part) => html("span", {}, part.join("")));
}

const doneShare = (transfer) => (transfer.size ? 1 - transfer.remaining / transfer.size : 0);

export const causeOf = ({ code }) => code.replaceAll("_", " ");

export function timeLeft({ estimate }, now) {
  return duration(Math.max(1, Math.round(estimate - now)));
}

function doneIn(transfer, now) {
  const { estimate, state, late } = transfer;
  const time = estimate ? `~${timeLeft(transfer, now)}` : state === "paused" ? "paused" : "–";
  return late ? html("span", { class: "failures", title: `${time}: ${late}` }, "late") : time;
}

function membersDone({ completed = 0, failed = 0, ...others }) {
  const all = Object.values(others).reduce((sum, each) => sum + each, completed + failed);
  const failures = failed > 0 && html("span", { class: "failures" }, `, ${count(failed)} failed`);
  return html("span", {}, `${count(completed)} of ${count(all)}`, failures);
}

export function path(nodes) {
  const parts = nodes.flatMap((node, hop) => [hop > 0 && " → ", html("bdi", {}, node)]);
  return html("span", { title: nodes.join(" → ") }, parts);
}

export const route = ({ src, dst }) => path([src, dst]);

export function progress(transfer) {
  return html("progress", { value: doneShare(transfer), "aria-label": "Delivered" });
}

export function table(columns, transfers, { now, marked } = {}) {
  const cell = (tag, column, content) =>
    html(tag, { class: column.toLowerCase().replace(" ", "-") }, content);
  const row = (transfer) =>
    html(
      "tr",
      {
        class:
          transfer.id && marked?.id === transfer.id && marked.producer === transfer.producer ? "marked" : "",
      },
      columns.map((column) => cell("td", column, COLUMNS[column](transfer, now))),
    );
  return html(
    "table",
    {},
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        columns.map((column) => cell("th", column, column)),
      ),
    ),
    html("tbody", {}, transfers.map(row)),
  );
}

export function showTransfers(state, marked) {
  const fill = (id, columns, transfers, total, empty) => {
    const part = transfers.length < total ? `${transfers.length} of ${count(total)}` : count(total);
    show(byId(id).querySelector(".heading p"), total > 0 && part);
    show(
      byId(id).querySelector(".rows"),
      transfers.length
        ? table(columns, transfers, { now: state.time, marked })
        : html("p", { class: "empty" }, empty),
    );
  };
  fill(
    "oldest",
    ["Transfer", "Producer", "Route", "Age", "Left", "Progress", "Done in", "Why"],
    state.oldest,
    state.backlog.transfers,
    state.backlog.scheduled ? "Nothing is due yet." : "The backlog is empty.",
  );
  byId("scheduled").hidden = !state.scheduled?.length;
  const later = ["Transfer", "Producer", "Route", "Size", "Starts"];
  fill("scheduled", later, state.scheduled ?? [], state.backlog.scheduled, "");
  fill(
    "running",
    ["Transfer", "Producer", "Route", "Rate", "Progress", "Done in"],
    state.running,
    state.running_count,
    "Nothing runs in this tick.",
  );
  fill(
    "groups",
    ["Group", "Producer", "Completed", "Progress", "Done in"],
    state.groups,
    state.group_count,
    "No group has unfinished transfers.",
  );
  byId("jobs").hidden = !state.jobs.length;
  fill("jobs", ["Job", "Producer", "Completed", "State"], state.jobs, 0, "");
  show(byId("jobs").querySelector(".heading p"), `${count(state.job_count)} unfinished`);
  fill(
    "completions",
    ["Transfer", "Producer", "Route", "Size", "Flow time", "When"],
    state.completions,
    state.totals.completed,
    "Nothing has completed since this daemon started.",
  );
  fill(
    "failures",
    ["Transfer", "Producer", "When", "Cause"],
    state.failures,
    Math.max(state.totals.failed, state.failures.length),
    "Nothing has failed lately.",
  );
}
