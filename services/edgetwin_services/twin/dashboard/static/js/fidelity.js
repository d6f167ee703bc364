// How closely the twin follows the world.

import { read } from "./api.js";
import { byId, show, showFacts } from "./dom.js";
import { amount, count, roughPercent, sum, whole } from "./format.js";

const SCORED_PERIODS = 10;

function realisedShare({ periods }) {
  const scored = periods.filter((period) => period.predicted > 0).slice(-SCORED_PERIODS);
  const [realised, predicted] = ["utility", "predicted"].map((name) =>
    sum(scored, (period) => period[name]),
  );
  return ["Realised", roughPercent(predicted ? realised / predicted : null), "of predicted utility"];
}

function agreement({ edge, difference: { missing, unexpected } }, edges) {
  const differing = missing.length + unexpected.length;
  if (differing) {
    const hint = `${whole(missing.length)} missing, ${whole(unexpected.length)} unexpected`;
    return ["Cache", [`${whole(differing)} off plan`, "warn"], hint];
  }
  return ["Cache", "As planned", edges > 1 ? `at ${edge}` : "in its last report"];
}

function planning({ edges, fidelity: { plan_seconds: seconds, plan_gap: gap } }) {
  const late = sum(edges, (edge) => edge.late_plans);
  const hint = count(late, "late plan") + (gap ? `, ${amount(100 * gap)}% from the best` : "");
  return ["Last plan", seconds === null ? "–" : `${whole(seconds * 1000)} ms`, hint];
}

function progress({ rounds, promotions, promoted_at: promoted, training, next_round: next, error }) {
  const last = promoted === null ? "" : `, the last in slot ${whole(promoted)}`;
  return [
    `${count(rounds, "round")} of learning gave ${count(promotions, "better model")}${last}.`,
    training ? "One is under way." : next && `The next is due in slot ${whole(next)}.`,
    error && `Its last fault: ${error}`,
  ]
    .filter(Boolean)
    .join(" ");
}

function showForecaster({ name, in_use: inUse, failures, learning }) {
  const notes = [
    inUse === name ? name : `${inUse}, in place of ${name}`,
    learning ? "learning" : "not learning",
    failures && count(failures, "failure"),
  ];
  const tone = inUse === name ? "hint" : "hint warn";
  show(byId("forecaster"), `Forecaster: ${notes.filter(Boolean).join(" · ")}`, tone);
  byId("learning").hidden = !learning;
  if (learning) show(byId("learning"), progress(learning), learning.error ? "hint warn" : "hint");
}

export async function refreshFidelity(overview, edge) {
  showForecaster(overview.forecaster);
  const { lag, forecast_error: error } = overview.fidelity;
  const [mirrored] = (await read("twin", { edge })).edges;
  showFacts(byId("fidelity"), [
    ["Lag", count(lag, "slot"), "behind the edge"],
    ["Forecast error", roughPercent(error), "of cached demand"],
    realisedShare(overview),
    agreement(mirrored, overview.edges.length),
    planning(overview),
  ]);
}
