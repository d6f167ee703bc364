// Changes the page in place, so that a refresh keeps focus and selections. Data is only ever text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** `tone` is a class, such as good, warn or bad. Left out, the node keeps its own. */
export function show(node, text, tone) {
  if (node.textContent !== text) node.textContent = text;
  if (tone !== undefined) node.className = tone;
}

/** Give `parent` one child an item. The child that has the focus is neither moved nor removed. */
export function syncChildren(parent, items, { key, create, update }) {
  const unused = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const children = items.map((item, index) => {
    const name = String(key ? key(item) : index);
    const child = unused.get(name) ?? create(item);
    unused.delete(name);
    child.dataset.key = name;
    update?.(child, item);
    return child;
  });
  const focused = (child) => child.contains(document.activeElement);
  for (const child of unused.values()) {
    if (focused(child)) children.splice([...parent.children].indexOf(child), 0, child);
  }
  for (const child of unused.values()) if (!focused(child)) child.remove();
  let place = parent.firstElementChild;
  for (const child of children) {
    if (child === place || focused(child)) place = child.nextElementSibling;
    else parent.insertBefore(child, place);
  }
}

/** A cell is a text, or [text, tone]. */
export function showCells(nodes, cells) {
  cells.forEach((cell, index) => show(nodes[index], ...(Array.isArray(cell) ? cell : [cell, ""])));
}

export function showRows(body, rows) {
  syncChildren(body, rows, {
    create: (cells) => element("tr", {}, ...cells.map(() => element("td"))),
    update: (row, cells) => showCells(row.children, cells),
  });
}

/** A fact is [name, value as a cell, hint]. */
export function showFacts(list, facts) {
  syncChildren(list, facts, {
    create: () => element("div", {}, element("dt"), element("dd"), element("dd")),
    update: (fact, [name, value, hint]) => showCells(fact.children, [name, value, [hint, "hint"]]),
  });
}

export function showOptions(select, values) {
  syncChildren(select, values, { key: String, create: (value) => new Option(value, value) });
}

/** Unlike `disabled`, this lets a button keep the focus. */
export function enable(button, enabled) {
  button.setAttribute("aria-disabled", String(!enabled));
}

export const isEnabled = (button) => button.getAttribute("aria-disabled") !== "true";
