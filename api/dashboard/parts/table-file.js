// A field for a table's file. It shows the table as the service understood it, and lets the user correct that.

import { post } from "../api.js";
import { fill, fold, h, mark, table } from "../dom.js";
import { field } from "../form.js";

const ENCODINGS = ["UTF-8", "UTF-16", "Windows-1252", "Windows-1250", "Windows-1251", "GBK", "Big5", "Shift-JIS", "CP949"];
const UNITS = { kmh: "km/h", ms: "m/s", ms2: "m/s²", db: "dB", dba: "dB(A)", c: "°C", hz: "Hz", khz: "kHz", "1min": "1/min" };
const NOT_READ = { run: "The run's number", note: "A note, not read", ignore: "Ignore it" };

/** `kind` is the name of the table's template, or a function that gives it. Returns the field and its preview. */
export function tableFile(key, label, kind) {
  const input = h("input", { type: "file", change: () => restart(given) });
  const preview = h("section.preview", { "aria-label": "The table as it is understood", hidden: true });
  let [given, hints, latest] = [{}, {}, null];

  async function understand() {
    const path = `/tables/${typeof kind === "function" ? await kind() : kind}`;
    const query = new URLSearchParams({ preview: true, sheet: hints.sheet ?? "", encoding: hints.encoding ?? "" });
    for (const name of ["columns", "words"]) query.set(name, JSON.stringify(hints[name]));
    const found = await post(`${path}?${query}`, input.files[0]);
    return { ...found, name: input.files[0]?.name };
  }

  async function refresh() {
    const own = (latest = input.files[0] ? understand().catch((error) => ({ refusal: error.message })) : null);
    const found = await own;
    if (own !== latest) return;
    node.field.complain();
    preview.hidden = !found;
    fill(preview, found && view(found, hints, refresh));
  }

  /** `start` are the hints that a campaign file has for this table. */
  function restart(start) {
    given = start;
    hints = structuredClone({ sheet: start.sheet, encoding: start.encoding, columns: start.columns ?? {}, words: start.words ?? {} });
    return refresh();
  }

  async function read() {
    await refresh();
    const found = await latest;
    if (found?.refusal) throw new Error("the table is refused; see below");
    node.field.warnings = found?.warnings.map((text) => text.replace(/^The table/, () => found.name));
    return found?.data;
  }

  const node = field(key, label, input, { read, write: () => (input.value = "") });
  return Object.assign([node, preview], { restart });
}

function view({ refusal, warnings = [], columns = [], rows = [], row_count, keys, choices = {}, sheets = [], sheet, encoding }, hints, refresh) {
  function select(name, options, value, change) {
    const node = h("select", { "aria-label": name, "data-key": name, change: () => (change(node.value), refresh()) },
      options.map(([own, text]) => h("option", { value: own }, text)));
    node.value = value ?? "";
    return node;
  }
  const same = (names) => names.map((name) => [name, name]);
  const labelled = (name, ...rest) => h("label.row", name, select(name, ...rest));

  function column({ place, header, key, unit, examples }) {
    const name = header && columns.filter((one) => one.header === header).length === 1 ? header : place;
    const map = (target) => (target ? (hints.columns[name] = target) : delete hints.columns[name]);
    const options = [["", "Not known"], ...keys.map((own) => [own, own === "run" && !keys.includes("kind") ? own : NOT_READ[own] ?? own])];
    const unitField = h("input", { "aria-label": `Unit of ${place}`, "data-key": `unit ${place}`, size: 6, value: key === "t_s" ? unit : UNITS[unit] ?? unit,
      change: () => (map(`${key} [${unitField.value}]`), refresh()) });
    return [place, header, examples.slice(0, 3).join("  |  "), select(`Read ${place} as`, options, key, map), key && !choices[key] && !NOT_READ[key] && unitField];
  }

  function words({ place, header, key, examples }) {
    const say = (word) => (meaning) => (meaning ? ((hints.words[key] ??= {})[word] = meaning) : delete hints.words[key]?.[word]);
    const node = fold(`Words in ${place} (${header})`, h("div.row", examples.map((word) =>
      labelled(`“${word}” means`, [["", "As usual"], ...same(choices[key])], hints.words[key]?.[word], say(word)))));
    node.open = key in hints.words || [refusal, ...warnings].some((text) => text?.includes(`words.${key}`));
    return node;
  }

  const order = columns.map((one) => one.key);
  const place = (key) => (order.includes(key) ? order.indexOf(key) : order.length);
  const shown = [...new Set(rows.flatMap((row) => Object.keys(row.values)))].sort((one, other) => place(one) - place(other));
  const cell = (value) => (typeof value === "boolean" ? (value ? "yes" : "no") : typeof value === "number" ? String(Number(value.toFixed(4))) : value);
  const mapping = fold("Its columns", table(["Place", "Header", "First cells", "Read as", "Unit"], columns.map(column)));
  mapping.open = Boolean(refusal) || order.includes(null) || Object.keys(hints.columns).length > 0;
  const told = Object.entries(hints).filter(([, value]) => value && Object.keys(value).length > 0);
  return [
    h("h2", "The table as it is understood"),
    h("ul.plain",
      refusal && h("li", mark("bad", "Refused"), " ", refusal),
      warnings.map((text) => h("li", mark("warn", "Note"), " ", text))),
    h("div.row", sheets.length > 0
      ? labelled("Sheet", [["", "Choose…"], ...same(sheets)], hints.sheet || sheet, (name) => (hints.sheet = name))
      : labelled("Encoding", [["", hints.encoding ? "As found" : `As found: ${encoding || "not known"}`], ...same([...new Set([...ENCODINGS, hints.encoding || "UTF-8"])])], hints.encoding, (name) => (hints.encoding = name))),
    columns.length > 0 && mapping,
    columns.filter((one) => choices[one.key] && one.examples.length > 0).map(words),
    rows.length > 0 && h("div.rows", { tabindex: 0, role: "group", "aria-label": "Its rows" }, table(["Place", "Status", ...shown], rows.map(({ place, values, left_out }) => [
      place, left_out ? mark("warn", `Not read: ${left_out}`) : values.discard || values.valid === false ? mark("soft", "Discarded") : refusal ? "" : mark("good", "Read"),
      ...shown.map((key) => cell(values[key]))]))),
    row_count > rows.length && h("p.soft", `These are the first ${rows.length} of ${row_count}.`),
    told.length > 0 && h("p.soft", "To say the same in a campaign file: ", h("code", JSON.stringify({ table: "FILE", ...Object.fromEntries(told) }))),
  ];
}
