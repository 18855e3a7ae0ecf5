// A small line chart over time, from zero, that stretches to its box.

import { html, svg } from "./dom.js";
import { SPAN_SECONDS } from "./history.js";

const SPANS_SECONDS = [30, 60, 90, 120, 180, 240];

/** A null among `values` leaves a gap. `bounds` is a second, dashed line. */
export function chart(times, values, format, bounds = []) {
  const now = times.at(-1);
  const span = SPANS_SECONDS.find((seconds) => seconds >= now - times[0]) ?? SPAN_SECONDS;
  const peak = Math.max(0, ...values, ...bounds);
  const top = roundedUp(peak);
  const point = (value, index) => [100 - (100 * (now - times[index])) / span, 100 - (100 * value) / top];
  const lines = runs(values, point);
  const past = span < 120 ? `${span} s` : `${span / 60} min`;
  return html(
    "div",
    { class: "chart", role: "img", "aria-label": `At most ${format(peak)} in the last ${past}` },
    html("span", { class: "top" }, peak ? format(top) : ""),
    svg(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      svg("path", { class: "grid", d: "M0,0H100M0,50H100M0,100H100" }),
      svg("path", {
        class: "area",
        d: lines.map((run) => `M${run[0][0]},100L${run.join(" ")}V100Z`).join(""),
      }),
      svg("path", { class: "value", d: outline(lines) }),
      svg("path", { class: "bound", d: outline(runs(bounds, point)) }),
    ),
    html("span", {}, past, html("span", { class: "present" }, " ago"), html("span", { class: "earlier" })),
    html("span", { class: "then" }, html("span", { class: "present" }, "now")),
  );
}

function runs(values, point) {
  const found = [[]];
  values.forEach((value, index) => {
    if (value === null) found.push([]);
    else found.at(-1).push(point(value, index).map((coordinate) => coordinate.toFixed(2)));
  });
  return found.filter((run) => run.length);
}

// The first point twice, so that a run of one still shows as a dot.
const outline = (lines) => lines.map((run) => `M${run[0]}L${run.join(" ")}`).join("");

function roundedUp(peak) {
  if (!peak) return 1;
  const decade = 10 ** Math.floor(Math.log10(peak));
  return decade * ([1, 2, 3, 4, 5, 6, 8].find((step) => step * decade >= peak) ?? 10);
}
