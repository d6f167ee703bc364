// The form that gives orders to the live system.

import { send } from "./api.js";
import { byId, show, showOptions } from "./dom.js";
import { count, whole } from "./format.js";
import { Mistake, onSubmit } from "./submit.js";

const form = byId("control-form");
const fields = [...form.elements].filter((field) => field.name);
const edited = new Set(); // names that a refresh must leave alone, and the only ones sent
let orders = null;

function fill(field) {
  const value = orders[field.name];
  if (field.type === "checkbox") field.checked = value.includes(field.value);
  else if (field.value !== String(value)) field.value = value;
}

function discard() {
  edited.clear();
  if (orders) fields.forEach(fill);
}

export function showControl(control, { slot, period }) {
  orders = control;
  showOptions(form.elements.policy, control.policies);
  for (const field of fields) {
    if (!edited.has(field.name) && field !== document.activeElement) fill(field);
  }
  const updates = count(control.update_slots.length, "time");
  const when = control.from_slot > slot ? `Holds from slot ${whole(control.from_slot)}` : "In force";
  show(
    byId("control-schedule"),
    `${when}. The twin updates ${updates} in a period of ${count(period, "slot")}.`,
  );
}

function valueOf(data, name) {
  if (name === "collect") return data.getAll(name);
  return name === "policy" ? data.get(name) : Number(data.get(name));
}

form.addEventListener("input", ({ target }) => edited.add(target.name));
byId("control-discard").addEventListener("click", () => {
  discard();
  show(byId("control-message"), "");
});
onSubmit(form, async () => {
  if (!edited.size) throw new Mistake("Nothing was changed.");
  const data = new FormData(form);
  const change = Object.fromEntries([...edited].map((name) => [name, valueOf(data, name)]));
  orders = await send("PUT", "control", change);
  discard();
  return `Applied from slot ${whole(orders.from_slot)}.`;
});
