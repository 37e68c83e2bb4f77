// Forms whose fields are named by the API's keys, so that the service's refusal lands beside its field.

import { post } from "./api.js";
import { fill, h } from "./dom.js";

let count = 0;

export function field(key, label, input, { required, hint, read, write = (value) => (input.value = value ?? "") }) {
  const error = h("span.error", { id: `error${++count}` });
  Object.assign(input, { id: `field${count}`, name: key, ariaRequired: required ? "true" : null });
  input.setAttribute("aria-describedby", error.id);
  const node = h(input.type === "checkbox" ? "div.field.check" : "div.field",
    h("label", { for: input.id }, label, required && " *"), input, hint && h("small", hint), error);
  function complain(text) {
    fill(error, text && `✕ ${text[0].toUpperCase()}${text.slice(1)}`);
    input.ariaInvalid = text ? "true" : null;
  }
  async function value() {
    const found = await read();
    if (required && found === undefined) throw new Error("this is required");
    return found;
  }
  return Object.assign(node, { field: { key, label, input, value, write, complain } });
}

/** In a `large` value, a point may part the thousands as well as a comma may. */
function toNumber(text, large) {
  const [, thousands, sign, rest] = text.match(/^([1-9]\d{0,2})([.,])(\d{3})$/) ?? [];
  if (sign && large) throw new Error(`write ${thousands}${rest}, or fewer decimals`);
  if (sign === ",") throw new Error(`write ${thousands}${rest} or ${thousands}.${rest}`);
  if (!/^[-+]?(\d+[.,]?\d*|[.,]\d+)$/.test(text)) throw new Error("should be a number");
  return Number(text.replace(",", "."));
}

export function text(key, label, { type = "text", ...options } = {}) {
  const input = h("input", { type });
  return field(key, label, input, { read: () => input.value.trim() || undefined, ...options });
}

export function number(key, label, { large, ...options } = {}) {
  const input = h("input", { autocomplete: "off" });
  return field(key, label, input, { read: () => (input.value.trim() ? toNumber(input.value.trim(), large) : undefined), ...options });
}

/** Several values, parted by semicolons. */
export function list(key, label, { numbers, ...options } = {}) {
  const input = h("input");
  const read = () => (input.value.trim() ? input.value.split(";").map((one) => (numbers ? toNumber(one.trim()) : one.trim())) : undefined);
  return field(key, label, input, { read, write: (values) => (input.value = values?.join("; ") ?? ""), hint: "Separate with semicolons", ...options });
}

/** `choices` are pairs of a value and its text. */
export function choice(key, label, choices, options) {
  const input = h("select", choices.map(([, words]) => h("option", words)));
  const write = (value) => (input.selectedIndex = Math.max(0, choices.findIndex(([own]) => JSON.stringify(own) === JSON.stringify(value))));
  return field(key, label, input, { read: () => choices[input.selectedIndex][0], write, ...options });
}

export function check(key, label, checked = true) {
  const input = h("input", { type: "checkbox" });
  return field(key, label, input, { read: () => (input.checked ? checked : undefined), write: (value) => (input.checked = Boolean(value)) });
}

/** Its value is what the service reads in the file at `route`. */
export function file(key, label, route, options) {
  const input = h("input", { type: "file" });
  const read = () => input.files[0] && post(route, input.files[0]);
  return field(key, label, input, { read, write: () => (input.value = ""), ...options });
}

export const fields = (...children) => h("div.fields", children);

/** `submit` gets the values of the fields that are not hidden, and their `table_warnings`. The element's `write(values)` fills them in. */
export function form(label, submit, ...children) {
  const error = h("p.error", { role: "alert" });
  const node = h("form", { novalidate: true, submit: send }, children, error, h("div.row", h("button.primary", label)));
  const all = () => [...node.querySelectorAll(".field")].filter((one) => !one.closest("[hidden]")).map((one) => one.field);
  let busy = false;

  async function send(event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    fill(error);
    const values = {};
    for (const one of all()) {
      one.complain();
      await one.value().then((value) => put(values, one.key, value), (wrong) => one.complain(wrong.message));
      if (one.warnings?.length) (values.table_warnings ??= []).push(...one.warnings);
    }
    try {
      if (!all().some((one) => one.input.ariaInvalid)) await submit(values);
    } catch (refusal) {
      const rest = refusal.message.split(/; (?=[\w.[\]]+: )/).filter((problem) => !place(problem, all()));
      fill(error, rest.length > 0 && `✕ ${rest.join("; ")}`);
    }
    const wrong = all().filter((one) => one.input.ariaInvalid);
    wrong.forEach((one) => one.input.closest("details")?.setAttribute("open", ""));
    wrong[0]?.input.focus();
    busy = false;
  }

  function write(values) {
    for (const { field: one } of node.querySelectorAll(".field")) {
      one.write(one.key.split(".").reduce((inner, key) => inner?.[key], values));
      one.complain();
      one.input.dispatchEvent(new Event("change", { bubbles: true }));
    }
  }
  return Object.assign(node, { write });
}

function put(values, key, value) {
  if (value === undefined) return;
  const path = key.split(".");
  const last = path.pop();
  path.reduce((inner, name) => (inner[name] ??= {}), values)[last] = value;
}

/** A problem is "key: words", or words that begin with a key of the table before the colon. */
function place(problem, all) {
  const [, key = "", words] = problem.match(/^(?:([\w.]+)(?:\[\d+\])?: )?(.*)/s);
  const subject = words.match(/^[\w.]*/)[0];
  const owner = all.find((one) => one.key === key)
    ?? all.find((one) => one.key === subject || one.key === `${key}.${subject}`)
    ?? all.find((one) => key && one.key.startsWith(`${key}.`));
  const label = (name) => all.find((one) => one.key.split(".").at(-1) === name)?.label;
  owner?.complain(words.replace(/\b[a-z]+_\w+/g, (name) => (label(name) ? `“${label(name)}”` : name)));
  return owner;
}
