// How copies and groups ended: their list, a notice for what went wrong, and the answer to a look-up.

import { byId, html, show } from "./dom.js";
import { count, counted, duration, size } from "./format.js";
import { causeOf, route } from "./transfers.js";

const ALARM_SECONDS = 86400;
const ALARMS_NAMED = 3;

const moment = (unixSeconds) =>
  new Date(unixSeconds * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
const isAlarming = ({ state, sequel }) => state === "failed" && !sequel;
const word = ({ state, code }) => code ?? state;
const tone = (each) => (each.sequel ? "" : each.state);
const outcome = (each) => word(each) + (each.sequel ? `, since ${each.sequel}` : "");
const place = (node, path) => html("bdi", {}, `${node}:${path}`);

function link({ label, group, producer, run = "" }) {
  const href = `#${new URLSearchParams({ group, producer, run })}`;
  return html("a", { href }, html("bdi", {}, label ?? group));
}

function ends(each) {
  if (each.src_path === undefined) return each.src && route(each);
  return html("span", {}, place(each.src, each.src_path), " → ", place(each.dst, each.dst_path));
}

function totals({ run, counts, delivered, size: all, remaining }) {
  const done = run
    ? `${counted(counts.copied, "file")} copied (${size(delivered)})`
    : `${counted(counts.completed, "transfer")} completed (${size(all - remaining)})`;
  const others = ["already_there", "deleted", "skipped", "unfinished", "cancelled", "failed"];
  const parts = others.filter((name) => counts[name]);
  return [done, ...parts.map((name) => `${count(counts[name])} ${name.replace("_", " ")}`)].join(", ");
}

export function showOutcomes({ outcomes = [], failures, time }) {
  const row = (each) =>
    html(
      "li",
      {},
      html("span", { class: `standing ${tone(each)}` }, outcome(each)),
      html("span", {}, link(each), html("span", { class: "quiet" }, ends(each))),
      html("span", {}, totals(each)),
      html("span", { class: "quiet" }, moment(each.completion ?? each.release)),
    );
  byId("outcomes").hidden = !outcomes.length;
  show(byId("outcome-rows"), outcomes.map(row));

  const alarming = outcomes.filter((each) => isAlarming(each) && each.completion > time - ALARM_SECONDS);
  const ago = (then) => `${duration(Math.max(1, Math.round(time - then)))} ago`;
  const notice = (...parts) => html("p", { class: "notice bad" }, parts);
  const named = (each) =>
    notice(
      html("strong", {}, `A ${each.run ? "copy" : "group"} ${each.code === "interrupted" ? "was " : ""}${word(each)}: `),
      link(each),
      `, ${ago(each.completion)}.`,
    );
  const isListed = (failure) =>
    outcomes.some(
      ({ producer, release, completion = time }) =>
        producer === failure.producer && release <= failure.time && failure.time <= completion,
    );
  const single = failures.find((each) => each.time > time - ALARM_SECONDS && !isListed(each));
  show(
    byId("alarms"),
    alarming.slice(0, ALARMS_NAMED).map(named),
    alarming.length > ALARMS_NAMED && notice(`${count(alarming.length - ALARMS_NAMED)} more are listed below.`),
    single &&
      notice(
        html("strong", {}, "A transfer failed: "),
        html("a", { href: `#${new URLSearchParams({ id: single.id, producer: single.producer })}` }, single.id),
        `, ${ago(single.time)} (${causeOf(single)}).`,
      ),
  );
}

export function groupExplanation(answer) {
  const { label, group, producer, message, release, failures, entries = [] } = answer;
  // Those of a run's problems that never came to a transfer, or whose transfers are forgotten.
  const isNew = (each) => !failures.some((other) => other.code === each.code && other.message === each.message);
  const problems = [...entries.filter((each) => each.code !== "expired" && isNew(each)), ...failures];
  const problem = (each) =>
    html(
      "li",
      {},
      html("strong", {}, causeOf(each), each.sequel && ` (since ${each.sequel})`),
      html("bdi", {}, each.src_path ?? each.id),
      each.message && html("span", { class: "quiet" }, each.message),
    );
  const command = `lightloom list ${answer.run ? "--runs" : "--state failed"} --group ${group}`;
  return [
    html("h3", {}, html("bdi", {}, label ?? group), html("span", { class: "quiet" }, " from ", html("bdi", {}, producer))),
    html(
      "p",
      { class: `verdict ${tone(answer)}` },
      html("strong", {}, outcome(answer).replace(/^./, (letter) => letter.toUpperCase())),
      `${totals(answer)}. `,
      message,
    ),
    html("p", { class: "facts" }, ends(answer), html("span", { class: "quiet" }, `began ${moment(release)}`)),
    answer.state === "failed" &&
      !message &&
      !problems.some((each) => each.message) &&
      html("p", { class: "quiet" }, "For the files and causes, its producer can run ", html("code", {}, command), "."),
    problems.length > 0 && html("ul", { class: "problems" }, problems.map(problem)),
  ];
}
