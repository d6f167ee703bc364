// Light or dark: the system's choice, until the button is pressed.

import { byId, element, show } from "./dom.js";

const CHOICE = "edgetwin-theme";
const root = document.documentElement;
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const colours = new Map();

const isDark = () => (root.dataset.theme ? root.dataset.theme === "dark" : systemIsDark.matches);

/** A colour of base.css in the present theme, as a canvas takes it. */
export function colour(name) {
  if (!colours.has(name)) {
    const probe = root.appendChild(element("span"));
    probe.style.color = `var(--${name})`;
    colours.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return colours.get(name);
}

export function setUpTheme(redraw) {
  function apply() {
    colours.clear();
    show(byId("theme"), isDark() ? "Light" : "Dark");
    byId("theme").ariaLabel = isDark() ? "Light theme" : "Dark theme";
    redraw();
  }

  try {
    root.dataset.theme = localStorage.getItem(CHOICE) ?? "";
  } catch {} // storage may be denied
  byId("theme").addEventListener("click", () => {
    root.dataset.theme = isDark() ? "light" : "dark";
    apply();
    try {
      localStorage.setItem(CHOICE, root.dataset.theme);
    } catch {}
  });
  systemIsDark.addEventListener("change", apply);
  apply();
}
