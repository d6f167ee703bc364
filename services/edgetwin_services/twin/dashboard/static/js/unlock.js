// Takes the token from the address, or asks for it.

import { hasToken, useToken } from "./api.js";
import { byId, show } from "./dom.js";

const form = byId("unlock");
let returnTo = null;

function takeFromAddress() {
  const given = location.hash.match(/^#token=(.+)/)?.[1];
  if (!given) return;
  history.replaceState(null, "", location.pathname + location.search);
  useToken(given.replace(/%([2-7][\dA-F])/gi, (_, code) => String.fromCharCode(parseInt(code, 16))));
  form.hidden = true;
}

export function askForToken() {
  const where = "It is in EDGETWIN_TOKEN, or in the file that edgetwin up named.";
  show(byId("unlock-reason"), hasToken() ? `That token was refused. ${where}` : where);
  if (!form.hidden) return;
  returnTo = document.activeElement;
  form.hidden = false;
  form.elements.token.focus();
}

export function stopAsking() {
  form.hidden = true;
}

export function setUpUnlock(refresh) {
  takeFromAddress();
  addEventListener("hashchange", takeFromAddress);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    useToken(form.elements.token.value.trim());
    form.reset();
    stopAsking();
    returnTo?.focus();
    refresh();
  });
}
