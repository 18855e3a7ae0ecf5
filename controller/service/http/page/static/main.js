// Asks for the state once a second, and hands it to each part of the page.

import { ask } from "./api.js";
import { byId, keepingFocus } from "./dom.js";
import { showFibres } from "./fibres.js";
import { clock } from "./format.js";
import { showHealth, showLost } from "./health.js";
import { historyUpTo } from "./history.js";
import { showLinks } from "./links.js";
import { lookUp, onQuestion, revealNewAnswer, showAnswer } from "./lookup.js";
import { showNetwork } from "./network.js";
import { showOutcomes } from "./outcomes.js";
import { showPorts } from "./ports.js";
import { topologyOf } from "./topology.js";
import { showTransfers } from "./transfers.js";
import { showTrends } from "./trends.js";

const PERIOD_MILLISECONDS = 1000;

let shown = null;
let frozen = false;
let latestUpdate = 0;

async function update() {
  const thisUpdate = ++latestUpdate;
  let state, samples, answer;
  try {
    state = await ask("state");
    [samples, answer] = await Promise.all([historyUpTo(state), lookUp(state)]);
  } catch {
    if (thisUpdate === latestUpdate) showLost(shown?.state);
    return;
  }
  if (thisUpdate !== latestUpdate) return;
  shown = { state, samples, answer, topology: topologyOf(state, shown?.topology) };
  keepingFocus(draw);
  revealNewAnswer();
}

function draw() {
  if (!shown) return;
  const { state, samples, answer, topology } = shown;
  showHealth(state, topology);
  showTrends(samples, state.tick_seconds);
  showNetwork(topology, answer);
  showAnswer(answer, topology, state);
  showOutcomes(state);
  showTransfers(state, answer);
  showLinks(topology, state.tick);
  showFibres(topology);
  showPorts(topology);
  // Shown while the view is frozen, or the daemon is lost.
  document.body.style.setProperty("--then", JSON.stringify(clock(state.time)));
}

byId("freeze").addEventListener("click", ({ target }) => {
  frozen = !frozen;
  latestUpdate += 1;
  target.textContent = frozen ? "Unfreeze view" : "Freeze view";
  document.body.classList.toggle("frozen", frozen);
  byId("frozen-notice").hidden = !frozen;
});
onQuestion(update);

for (;;) {
  const period = new Promise((resolve) => setTimeout(resolve, PERIOD_MILLISECONDS));
  if (!frozen && !(document.hidden && shown)) await update().catch(reportError);
  await period;
}
