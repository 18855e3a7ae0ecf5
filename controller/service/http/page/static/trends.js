// The four figures at the top, each above its last minutes.

import { chart } from "./chart.js";
import { byId, html, show } from "./dom.js";
import { amount, count, counted, duration, rate, size } from "./format.js";

const WINDOW_SECONDS = 5;

export function showTrends(samples, tickSeconds) {
  const { backlog } = samples.at(-1);
  const times = samples.map((sample) => sample.time);
  const gauge = (name) => samples.map((sample) => sample.backlog[name]);
  const windowSamples = Math.ceil(Math.max(WINDOW_SECONDS, 2 * tickSeconds));
  const earlier = (index) => samples[Math.max(0, index - windowSamples)];
  const growth = (name) => samples.map(({ totals }, index) => totals[name] - earlier(index).totals[name]);
  // Bytes are credited a tick at a time, so a rate over the clock's seconds would jump about.
  const ticks = samples.map(({ tick }, index) => tick - (earlier(index).tick ?? tick));
  const seconds = growth("overruns").map((missed, index) => (ticks[index] + missed) * tickSeconds);

  const flowTimes = ratios(growth("weighted_flow_time"), growth("completed_weight"));
  const bitRates = ratios(
    growth("delivered_bytes").map((bytes) => 8 * bytes),
    seconds,
  );
  const completionRates = ratios(growth("completed"), seconds);
  const scheduled = backlog.scheduled ? `, ${count(backlog.scheduled)} scheduled` : "";

  show(
    byId("trends"),
    tile(
      "Backlog",
      counted(backlog.transfers, "transfer"),
      `${size(backlog.bytes)} left${scheduled}`,
      chart(times, gauge("transfers"), amount),
    ),
    tile(
      "Waiting weight",
      amount(backlog.weight),
      html(
        "span",
        { class: "bound", title: "No scheduler could have less weight waiting" },
        `lower bound ${amount(backlog.weight_lower_bound)}`,
      ),
      chart(times, gauge("weight"), amount, gauge("weight_lower_bound")),
    ),
    tile(
      "Flow time",
      flowTimes.at(-1) === null ? "–" : duration(flowTimes.at(-1)),
      flowTimes.at(-1) === null ? "no recent completions" : "weighted mean",
      chart(times, flowTimes, duration),
    ),
    tile(
      "Throughput",
      rate(bitRates.at(-1) ?? 0),
      `${amount(completionRates.at(-1) ?? 0)} transfers/s`.replace(/^1 transfers/, "1 transfer"),
      chart(times, bitRates, rate),
    ),
  );
}

function ratios(numerators, denominators) {
  return numerators.map((value, index) => (denominators[index] > 0 ? value / denominators[index] : null));
}

function tile(title, figure, note, drawing) {
  return html(
    "section",
    { class: "card trend", "aria-label": title },
    html("div", { class: "heading" }, html("h2", {}, title), html("p", { class: "quiet" }, note)),
    html("p", { class: "figure" }, figure),
    drawing,
  );
}
