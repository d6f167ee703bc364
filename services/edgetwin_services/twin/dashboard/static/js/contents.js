// The table of contents, with the latest decision about each.

import { read } from "./api.js";
import { actionCell, openDetail } from "./detail.js";
import { byId, element, enable, isEnabled, show, showCells, syncChildren } from "./dom.js";
import { amount, decimal, whole } from "./format.js";

const PAGE = 10;
const AIMING_MS = 1500; // rows stay put for this long after the mouse moves over them
const [body, search] = [byId("content-rows"), byId("search")];
let offset = 0;
let shownQuery = {};
let aimedAt = -Infinity;

function createRow({ id }) {
  const button = element("button", { type: "button", title: id, ariaHasPopup: "dialog" }, id);
  const others = Array.from({ length: 7 }, () => element("td"));
  return element("tr", {}, element("td", {}, button), ...others);
}

function updateRow(row, { decision, requests, aoi, size, price, fee }) {
  showCells([...row.children].slice(1), [
    decision ? actionCell(decision) : "–",
    ...[requests, aoi, size].map((value) => whole(value)),
    amount(price),
    decimal(fee),
    decision?.reason ?? "It has not been on offer at a purchase yet.",
  ]);
}

export async function refreshContents(overview, edge) {
  const query = { edge, search: search.value, offset, limit: PAGE };
  const asked = Object.keys(query).some((name) => query[name] !== shownQuery[name]);
  if (!asked && performance.now() - aimedAt < AIMING_MS) return;
  const { contents, total, next } = await read("contents", query);
  if (offset && offset >= total) {
    offset = PAGE * Math.max(Math.ceil(total / PAGE) - 1, 0);
    return refreshContents(overview, edge);
  }
  shownQuery = query;
  syncChildren(body, contents, { key: ({ id }) => id, create: createRow, update: updateRow });
  const range = `${whole(query.offset + 1)}–${whole(query.offset + contents.length)}`;
  const none = query.search ? "No id matches." : "No content is on offer or held.";
  const some = `${range} of ${whole(total)}, cached ones first`;
  show(byId("contents-title"), overview.edges.length > 1 ? `Contents at ${edge}` : "Contents");
  show(byId("content-count"), total ? some : none);
  enable(byId("previous"), query.offset > 0);
  enable(byId("next"), next !== null);
}

export function setUpContents(refresh) {
  function turnTo(first) {
    offset = Math.max(first, 0);
    refresh();
  }

  search.addEventListener("input", () => turnTo(0));
  for (const [name, step] of Object.entries({ previous: -PAGE, next: PAGE })) {
    byId(name).addEventListener("click", () => isEnabled(byId(name)) && turnTo(offset + step));
  }
  body.addEventListener("pointermove", () => (aimedAt = performance.now()));
  body.addEventListener("click", ({ target }) => {
    const row = target.closest("tr");
    if (row) openDetail(row.dataset.key, shownQuery.edge);
  });
}
