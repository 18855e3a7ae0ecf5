// Says why one transfer waits: the one in the page's address, or else the one that has waited longest.

import { ask } from "./api.js";
import { byId, html, show } from "./dom.js";
import { amount, clock, counted, duration, size } from "./format.js";
import { groupExplanation } from "./outcomes.js";
import { portBar } from "./ports.js";
import { causeOf, path, progress, route, table, timeLeft } from "./transfers.js";

const form = byId("lookup-form");
const { transfer: idField, producer: producerField } = form.elements;

// Without its producer the daemon may not find a transfer once it has ended, so remember who that was.
let question = null;
let isNewlyAsked = false;

function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  idField.value = fields.get("id") ?? fields.get("group") ?? "";
  producerField.value = fields.get("producer") ?? "";
  const [id, producer] = [idField.value, producerField.value.trim()];
  question = id ? { id, producer, run: fields.get("run") ?? "", isGroup: fields.has("group") } : null;
}

export function onQuestion(update) {
  const asked = () => {
    readAddress();
    isNewlyAsked = true;
    update().catch(reportError);
  };
  readAddress();
  addEventListener("hashchange", asked);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const fields = new URLSearchParams({ id: idField.value, producer: producerField.value });
    history.pushState(null, "", idField.value ? `#${fields}` : "#");
    asked();
  });
}

/** After whichever update draws the answer first, since on a narrow page the card grows with it. */
export function revealNewAnswer() {
  if (isNewlyAsked) byId("lookup").scrollIntoView({ block: "nearest" });
  isNewlyAsked = false;
}

export async function lookUp(state) {
  const subject = question;
  if (!subject || state.role !== "leader") return state.longest_wait;
  // The daemon has just answered, so a failure here is the look-up's own: a slow store, or a very long id.
  const answer = await find(subject).catch(() => ({
    error: "the daemon did not answer this look-up",
  }));
  subject.producer = answer.producer ?? subject.producer;
  return answer;
}

/** An id may end in a space, so the name as typed comes first. */
async function find({ id, producer, run, isGroup }) {
  let refusal;
  for (const name of new Set([id, id.trim() || id])) {
    for (const route of isGroup ? ["group"] : ["transfer", "group"]) {
      const answer = await ask(route, { id: name, producer, run });
      if (!answer.error) return answer;
      refusal ??= answer;
    }
  }
  return refusal;
}

export function showAnswer(answer, topology, { time: now, backlog }) {
  const idle = backlog.scheduled
    ? `Nothing is due yet: ${counted(backlog.scheduled, "transfer")} scheduled for later.`
    : "Nothing waits.";
  const back = html("a", { href: "#" }, "Back to the longest wait");
  show(byId("lookup-subject"), question ? back : answer && "the longest wait");
  if (!answer) show(byId("answer"), html("p", { class: "empty" }, idle));
  else if (answer.error) show(byId("answer"), html("p", { class: "verdict" }, sentence(answer.error)));
  else if (answer.failures) show(byId("answer"), groupExplanation(answer));
  else show(byId("answer"), explanation(answer, topology, now));
}

function explanation(transfer, { nodes }, now) {
  const { id, producer, group, state, rivals = [] } = transfer;
  const paths = transfer.paths ?? [];
  const ends = [transfer.src, transfer.dst].filter((name) => nodes.has(name));
  return [
    html(
      "h3",
      {},
      html("bdi", {}, id),
      html(
        "span",
        { class: "quiet" },
        " from ",
        html("bdi", {}, producer),
        group && [" in group ", html("bdi", {}, group)],
      ),
    ),
    html(
      "p",
      { class: `verdict ${state}` },
      html("strong", {}, headline(transfer)),
      transfer.reason && sentence(transfer.reason),
      state === "failed" &&
        `The cause: ${causeOf(transfer)}. ${transfer.message ?? "Its producer can ask lightloom status for details."}`,
      transfer.estimate && ` It should be done in about ${timeLeft(transfer, now)}.`,
    ),
    transfer.deadline && !transfer.completion && deadline(transfer),
    html(
      "p",
      { class: "facts" },
      route(transfer),
      html(
        "span",
        { class: "quiet" },
        `${size(transfer.remaining)} of ${size(transfer.size)} left · weight ${amount(transfer.weight)}`,
      ),
    ),
    progress(transfer),
    "rivals" in transfer &&
      html(
        "div",
        { class: "ends" },
        ends.map((name) => portBar(nodes.get(name))),
      ),
    ...(paths.some((nodes) => nodes.length > 2)
      ? [
          html("h4", {}, paths.length > 1 ? "Main paths" : "Path"),
          html(
            "ul",
            { class: "paths" },
            paths.map((nodes) => html("li", {}, path(nodes))),
          ),
        ]
      : []),
    ...(state === "waiting" && rivals.length
      ? [html("h4", {}, "Running at its ends"), table(["Transfer", "Route", "Size", "Weight"], rivals)]
      : []),
  ];
}

function deadline({ deadline: unixSeconds, late }) {
  const time = new Date(unixSeconds * 1000).toLocaleString();
  return late
    ? html("p", { class: "failures" }, `It misses its deadline of ${time}: ${late}.`)
    : html("p", {}, `Its deadline is ${time}.`);
}

function headline({ state, age_seconds, flow_time, completion, sequel }) {
  if (state === "completed") return `Completed at ${clock(completion)}, after ${duration(flow_time)}`;
  if (state === "cancelled") return "Cancelled";
  if (state === "failed") return sequel ? `Failed, and since ${sequel}` : "Failed";
  if (state === "paused") return "Paused by its producer";
  if (state === "scheduled") return `Scheduled, due in ${duration(Math.max(0, -age_seconds))}`;
  return `${state === "running" ? "Running" : "Waiting"}, ${duration(Math.max(0, age_seconds))} after its release`;
}

// Only the daemon's own first words: a reason may also begin with a node's name, whose case matters.
const sentence = (text) =>
  `${text.replace(/^(every|give|its?|no|node|the) /, (word) => word[0].toUpperCase() + word.slice(1))}.`;
