// Building the page. Text only ever becomes text nodes, so nothing that a user typed can become markup.

const SVG = new Set(["svg", "g", "line", "rect", "path", "text"]);
const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

/** `tag` may carry classes, as "p.soft". Attributes are optional; a function among them is a listener. */
export function h(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = SVG.has(name) ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  if (classes.length) node.classList.add(...classes);
  for (const [key, value] of Object.entries(children[0]?.constructor === Object ? children.shift() : {})) {
    if (typeof value === "function") node.addEventListener(key, value);
    else if (value != null && value !== false) node.setAttribute(key, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

/** Replaces the children. The keyboard's focus goes to the new element that has the same `data-key`. */
export function fill(node, ...children) {
  const key = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren(...present(children));
  if (key) node.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
  return node;
}

/** For what is drawn many times a second: `make` is called only when `value` has changed. */
export function redraw(node, value, make) {
  const text = JSON.stringify(value ?? null);
  if (node.drawn !== text) fill(node, make());
  node.drawn = text;
}

export function notify(text) {
  const notice = document.getElementById("notice");
  fill(notice, text && [h("span", "⚠ ", text), h("button", { click: () => notify() }, "Dismiss")]);
}

/** A failure of `action` becomes a notice, and a second press waits for the first. */
export function button(label, action, { primary, ...attributes } = {}) {
  let busy = false;
  async function click() {
    if (busy) return;
    busy = true;
    notify();
    try {
      await action();
    } catch (error) {
      notify(error.message);
    }
    busy = false;
  }
  return h(primary ? "button.primary" : "button", { type: "button", "data-key": label, click, ...attributes }, label);
}

export const card = (title, ...children) => h("section.card", { "aria-label": title }, h("h2", title), children);
export const fold = (title, ...children) => h("details", h("summary", title), h("div.stack", children));
export const fixed = (value, places = 1) => (value == null ? "–" : value.toFixed(places));
export const when = (time) => new Date(time).toLocaleString("sv").slice(0, 16);

export function figure(label, value, unit = "") {
  return h("div", h("span.soft", label), h("b", value, " ", h("small", unit)));
}

const SIGNS = { good: "✓", warn: "○", bad: "✕", soft: "–" };
export const mark = (tone, text) => h(`span.mark.${tone}`, `${SIGNS[tone]} ${text}`);

const VERDICTS = { pass: ["good", "Pass"], fail: ["bad", "Fail"], incomplete: ["warn", "Incomplete"], exempt: ["soft", "Exempt"], elsewhere: ["soft", "Shown elsewhere"] };
export const verdict = (name) => mark(...VERDICTS[name]);

/** A heading that starts with # is of a column of numbers. */
export function table(headings, rows) {
  const kind = (tag, at) => (headings[at].startsWith("#") ? `${tag}.number` : tag);
  return h("div.scroll", h("table",
    h("thead", h("tr", headings.map((text, at) => h(kind("th", at), { scope: "col" }, text.replace(/^#/, ""))))),
    h("tbody", rows.map((row) => h("tr", row.map((cell, at) => h(kind("td", at), cell))))),
  ));
}
