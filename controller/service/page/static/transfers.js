// The tables of transfers. Each id is a link that looks it up.

import { byId, html, show } from "./dom.js";
import { amount, count, duration, rate, size } from "./format.js";

const COLUMNS = {
  Transfer: ({ id, producer }) =>
    html("a", { href: `#${new URLSearchParams({ id, producer })}`, title: `${id} from ${producer}` }, id),
  Route: (transfer) => route(transfer),
  Age: (transfer) => duration(Math.max(0, transfer.age_seconds)),
  Left: (transfer) => size(transfer.remaining),
  Size: (transfer) => size(transfer.size),
  Weight: (transfer) => amount(transfer.weight),
  Progress: (transfer) => progress(transfer),
  Rate: (transfer, tickSeconds) => rate((8 * transfer.granted_bytes) / tickSeconds),
  Why: ({ state, reason }) => html("span", { class: `standing ${state}` }, reason ?? state),
};

export function route({ src, dst }) {
  return html("span", { title: `${src} → ${dst}` }, html("bdi", {}, src), " → ", html("bdi", {}, dst));
}

export function progress(transfer) {
  return html("progress", { value: 1 - transfer.remaining / transfer.size, "aria-label": "Delivered" });
}

export function table(columns, transfers, { tickSeconds, marked } = {}) {
  const cell = (tag, column, content) => html(tag, { class: column.toLowerCase() }, content);
  const row = (transfer) =>
    html(
      "tr",
      { class: marked?.id === transfer.id && marked.producer === transfer.producer ? "marked" : "" },
      columns.map((column) => cell("td", column, COLUMNS[column](transfer, tickSeconds))),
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
      total
        ? table(columns, transfers, { tickSeconds: state.tick_seconds, marked })
        : html("p", { class: "empty" }, empty),
    );
  };
  fill(
    "oldest",
    ["Transfer", "Route", "Age", "Left", "Why"],
    state.oldest,
    state.backlog.transfers,
    "The backlog is empty.",
  );
  fill(
    "running",
    ["Transfer", "Route", "Rate", "Progress"],
    state.running,
    state.running_count,
    "Nothing runs in this tick.",
  );
}
