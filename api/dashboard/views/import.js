import { download, post } from "../api.js";
import { button, card, fill, h, mark } from "../dom.js";
import { fields, file, form } from "../form.js";
import { isAvas, isFacility } from "../parts/names.js";
import { resultView } from "../parts/result.js";
import { runsTable } from "../parts/runs.js";
import { tableFile } from "../parts/table-file.js";
import { templates } from "../parts/templates.js";

const kindOf = (campaign) => (isFacility(campaign) ? "coast-down" : isAvas(campaign) ? "r138-runs" : "runs");
const ownerOfRuns = (campaign) => (isFacility(campaign) ? campaign.coast_down ?? {} : campaign);

/** The table that the campaign file names for its runs, with what it says about how to read it. */
function namedTable(campaign) {
  const named = [ownerOfRuns(campaign).runs].flat().find((entry) => typeof entry === "string" || entry?.table);
  const [, table, sheet] = String(named?.table ?? named).match(/^(.*?)(?:(?<=\.(?:xls[xm]?|ods))#(.+))?$/is);
  return named && { ...(named.table ? named : {}), table, sheet: sheet ?? named.sheet };
}

export default async function importFile(signal) {
  const outcome = h("div.stack");
  const chosen = file("campaign", "Campaign (JSON or TOML)", "/campaign-file", { required: true });
  let given = Promise.resolve({});
  const table = tableFile("runs", "Its runs (CSV, Excel or ods)", async () => kindOf(await given));
  chosen.addEventListener("change", async () => {
    given = chosen.field.value().then((campaign) => campaign ?? {}, () => ({}));
    table.restart(namedTable(await given) ?? {});
  });
  async function judge({ campaign, runs, table_warnings }) {
    fill(outcome);
    const own = campaign.table_warnings;
    if (runs && isFacility(campaign)) campaign.coast_down ??= {};
    if (runs) ownerOfRuns(campaign).runs = runs;
    if (table_warnings) campaign.table_warnings = [...(own ?? []), ...table_warnings];
    if (namedTable(campaign)) throw new Error(`runs: choose the table ${namedTable(campaign).table}`);
    const result = await post("/evaluate", campaign);
    const judged = result.runs.map((status) => ({ ...campaign.runs[status.index], ...status }));
    async function open() {
      const { runs, measured_in_cell, ...setup } = campaign;
      if (!isFacility(campaign)) setup.table_warnings = own;
      location.hash = `#/campaign/${(await post("/campaigns", setup)).id}`;
    }
    fill(outcome,
      h("div.row.apart", h("h1", campaign.vehicle.name), h("div.row",
        button("Report (PDF)", () => download("/report.pdf", "report.pdf", campaign)),
        button(isFacility(campaign) ? "Open this file in the cell" : "Measure this vehicle in the cell", open))),
      result.missing.length > 0 && card("Still missing", result.missing.map((words) => h("p", mark("warn", "To do"), " ", words))),
      resultView(signal, result, judged),
      card("Runs", runsTable(campaign, judged, result)));
  }
  return [h("h1", "Import"), h("div.card", { change: () => fill(outcome) }, form("Judge the file", judge, fields(chosen, table))), outcome, templates(["runs", "r138-runs", "coast-down"])];
}
