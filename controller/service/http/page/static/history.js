// The samples behind the charts: the daemon's own at first, then one from each state.

import { ask } from "./api.js";

export const SPAN_SECONDS = 300;
const GAP_SECONDS = 4;

let samples = [];

/** After a pause, a hidden tab or a restart, it asks the daemon for what it has missed. */
export async function historyUpTo({ time, tick, backlog, totals }) {
  const last = samples.at(-1);
  const follows =
    last &&
    time > last.time &&
    time - last.time < GAP_SECONDS &&
    Object.keys(totals).every((name) => totals[name] >= last.totals[name]);
  if (!follows) samples = await ask("history");
  samples = samples.filter((sample) => sample.time < time - 0.5 && sample.time >= time - SPAN_SECONDS);
  samples.push({ time, tick, backlog, totals });
  return samples;
}
