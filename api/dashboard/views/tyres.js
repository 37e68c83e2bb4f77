import { get, post } from "../api.js";
import { card, fill, fixed, h, mark, table, when } from "../dom.js";
import { fields, form, text } from "../form.js";
import { SIDES } from "../parts/names.js";
import { tyreFields, tyreOf } from "../parts/setup.js";
import { tableFile } from "../parts/table-file.js";
import { templates } from "../parts/templates.js";

export default async function tyres() {
  const stored = h("div.stack");
  async function show() {
    const sets = await get("/tyres");
    fill(stored, sets.length ? table(["Name", "#Version", "Class", "#Left dB", "#Right dB", "#Fit ± dB", "Saved", "Description"], sets.map(row)) : h("p.soft", "No tyre set is stored yet."));
  }
  async function save({ name, description, coast_by, traces, table_warnings, ...given }) {
    const tyre = tyreOf(given);
    await post("/tyres", { name, description, ...(coast_by || traces ? await post("/tyres/fit", { tyre, coast_by, traces, table_warnings }) : { tyre, warnings: table_warnings }) });
    adding.write({});
    await show();
  }
  const adding = form("Save the tyre set", save,
    fields(text("name", "Name", { required: true, hint: "A known name makes a new version" }), text("description", "Description")),
    fields(tyreFields()),
    fields(tableFile("coast_by", "Or fit to coast-by runs", "coast-by"), tableFile("traces", "Or fit to traces", "tyre-traces")));
  await show();
  return [h("h1", "Tyre sets"), card("Stored", stored), card("New set", adding), templates(["tyre-curve", "coast-by", "tyre-traces"])];
}

function row({ name, version, tyre, quality, warnings, created_at, description }) {
  const level = (side) => side?.level_db ?? (side && Math.max(...side.positions.map((point) => point.alpha_db)));
  const scatters = Object.values(quality).map((one) => one.scatter_db);
  return [
    name, version, tyre.class, ...SIDES.map(([side]) => fixed(level(tyre[side]))), fixed(scatters.length ? Math.max(...scatters) : null, 2),
    when(created_at), [description, warnings.map((words) => h("p", mark("warn", "Note"), " ", words))],
  ];
}
