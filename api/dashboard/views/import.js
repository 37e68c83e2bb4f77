import { download, post } from "../api.js";
import { button, card, fill, h, mark } from "../dom.js";
import { fields, file, form } from "../form.js";
import { isAvas, isFacility } from "../parts/names.js";
import { resultView } from "../parts/result.js";
import { runsTable } from "../parts/runs.js";
import { templates } from "../parts/templates.js";

export default async function importFile(signal) {
  const outcome = h("div.stack");
  const chosen = file("campaign", "Campaign (JSON or TOML)", "/campaign-file", { required: true });
  const table = file("runs", "Its runs (CSV or xlsx)", async () => `/tables/${isAvas(await chosen.field.value()) ? "r138-runs" : "runs"}`);
  async function judge({ campaign, runs }) {
    fill(outcome);
    if (runs) campaign.runs = runs;
    if (typeof campaign.runs === "string") throw new Error(`runs: choose the table ${campaign.runs}`);
    const result = await post("/evaluate", campaign);
    const judged = result.runs.map((status) => ({ ...campaign.runs[status.index], ...status }));
    async function open() {
      const { runs, measured_in_cell, ...setup } = campaign;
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
  return [h("h1", "Import"), h("div.card", form("Judge the file", judge, fields(chosen, table))), outcome, templates(["runs", "r138-runs", "coast-down"])];
}
