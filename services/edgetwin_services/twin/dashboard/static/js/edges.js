// Each edge and the total, and the choice of one edge to look into.

import { byId, show, showOptions, showRows } from "./dom.js";
import { rates, sum, whole } from "./format.js";

function cells(name, figures, edges) {
  const total = (field) => whole(sum(edges, (edge) => edge[field]));
  return [
    name,
    whole(figures.utility),
    ...rates(figures),
    whole(figures.requests),
    whole(figures.peer_hits),
    `${total("used")} of ${total("capacity")}`,
    total("late_plans"),
  ];
}

export const chosenEdge = () => byId("edge").value;

export function showEdges(overview) {
  const { edges, services, cooperate } = overview;
  const names = edges.map(({ edge }) => edge);
  showOptions(byId("edge"), names);
  byId("edge").hidden = byId("edges").hidden = edges.length === 1;
  show(byId("cooperation"), cooperate ? "They share what they buy" : "Each buys for itself");
  const down = new Set(services.filter(({ up }) => !up).map(({ name }) => name));
  const label = ({ edge, service }) => (down.has(service) ? [`${edge} (down)`, "bad"] : edge);
  showRows(
    byId("edge-rows"),
    edges.map((edge) => cells(label(edge), edge, [edge])),
  );
  showRows(byId("edge-total"), [cells("Total", overview, edges)]);
}
