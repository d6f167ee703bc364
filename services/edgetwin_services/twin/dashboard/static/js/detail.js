// One content: its demand, its forecast with an interval, its fee and the reasons.

import { explain, read } from "./api.js";
import { createChart, showLegend, showSeries } from "./charts.js";
import { byId, show, showFacts, showRows } from "./dom.js";
import { amount, decimal, roughPercent, whole } from "./format.js";

const dialog = byId("detail");
const chart = createChart(byId("detail-chart"), { title: "Requests", format: amount });
let opened = null;

export function actionCell({ action }) {
  const tone = { released: "warn", "passed over": "" }[action] ?? "good";
  return [action[0].toUpperCase() + action.slice(1), tone];
}

function showDemand({ slot, history, forecast, low, high, level }) {
  const from = (first, values) => values.map((y, index) => ({ x: first + index, y }));
  const demand = { label: "Requests", data: from(slot - history.length, history), tone: "text" };
  const expected = { label: "Forecast", data: from(slot, forecast), tone: "accent", dashed: true };
  const band = { tone: "accent-wash", borderWidth: 0 };
  showSeries(chart, [
    { ...demand, pointRadius: history.length > 60 ? 0 : 2 },
    { ...expected, borderWidth: 2.5 },
    { ...band, label: "High", data: from(slot, high), fill: "+1" },
    { ...band, label: "Low", data: from(slot, low) },
  ]);
  const interval = { ...band, label: `${roughPercent(level)} interval`, band: true };
  showLegend(byId("detail-legend"), forecast.length ? [demand, expected, interval] : []);
  byId("detail-empty").hidden = forecast.length > 0;
}

function showContent(content) {
  const { decisions, cached, edge } = content;
  const [last] = decisions;
  show(
    byId("detail-reason"),
    last
      ? `${actionCell(last)[0]} in slot ${whole(last.slot)}. ${last.reason}`
      : "The twin has no decision about it yet.",
    "",
  );
  const until = cached && last?.until ? `until slot ${whole(last.until)}` : `at ${edge}`;
  showFacts(byId("detail-facts"), [
    ["Fee", decimal(content.fee), "for each hit"],
    ["Price", amount(content.price), "to buy it"],
    ["Size", whole(content.size), "size units"],
    ["Age", whole(content.slot - content.born), `born in slot ${whole(content.born)}`],
    ["Cached", cached ? "Yes" : "No", until],
  ]);
  showDemand(content);
  byId("detail-decisions").hidden = !last;
  showRows(
    byId("detail-rows"),
    decisions.map((made) => [
      whole(made.slot),
      actionCell(made),
      decimal(made.fee),
      whole(made.value),
      made.reason,
    ]),
  );
}

async function load() {
  const asked = opened;
  const [content, error] = await read(`forecasts/${encodeURIComponent(asked.id)}`, {
    edge: asked.edge,
  }).then(
    (answer) => [answer],
    (failure) => [null, failure],
  );
  if (asked !== opened) return;
  asked.slot = content?.slot;
  asked.forgotten = error?.status === 404;
  if (content) showContent(content);
  else show(byId("detail-reason"), explain(error), "bad");
}

export function openDetail(id, edge) {
  opened = { id, edge };
  show(byId("detail-title"), id);
  show(byId("detail-reason"), "Asking the twin…", "");
  for (const name of ["facts", "legend", "rows"]) byId(`detail-${name}`).replaceChildren();
  byId("detail-empty").hidden = true;
  dialog.showModal();
  showSeries(chart, []);
  load();
}

/** A forecast costs the twin a run of its model, so it is made only when the mirror has moved. */
export async function refreshDetail({ slot, fidelity }) {
  if (dialog.open && !opened.forgotten && opened.slot !== slot - fidelity.lag) await load();
}

byId("detail-close").addEventListener("click", () => dialog.close());
dialog.addEventListener("click", ({ target }) => target === dialog && dialog.close());
