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

function showForecaster({ name, in_use: inUse, failures, learning }) {
  const notes = [
    inUse === name ? name : `${inUse}, in place of ${name}`,
    learning ? "learning" : "not learning",
    failures && count(failures, "failure"),
  ];
  const tone = inUse === name ? "hint" : "hint warn";
  show(byId("forecaster"), `Forecaster: ${notes.filter(Boolean).join(" · ")}`, tone);
  const state = Object.entries(learning ?? {})
    .filter(([, value]) => typeof value !== "object")
    .map(([key, value]) => {
      const text = typeof value === "boolean" ? (value ? "yes" : "no") : value;
      return `${key.replaceAll("_", " ")}: ${typeof text === "number" ? amount(text) : text}`;
    });
  byId("learning").hidden = !state.length;
  show(byId("learning"), `Learning · ${state.join(" · ")}`);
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
