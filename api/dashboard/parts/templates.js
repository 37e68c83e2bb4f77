import { download } from "../api.js";
import { button, card, h } from "../dom.js";

export function templates(tables) {
  return card("Tables to fill in", h("div.row", tables.flatMap((table) => ["xlsx", "csv"].map((ending) =>
    button(`${table}.${ending}`, () => download(`/tables/${table}/template.${ending}`, `${table}.${ending}`))))));
}
