import { download, get, patch, post } from "../api.js";
import { button, card, fill, fold, h, mark, notify, redraw, when } from "../dom.js";
import { fields, form, text } from "../form.js";
import { live, on } from "../live.js";
import { comparison } from "../parts/comparison.js";
import { activity, microphones, readings, track } from "../parts/instruments.js";
import { isAvas, isFacility, KINDS, RULES, runName } from "../parts/names.js";
import { resultView } from "../parts/result.js";
import { numberOf, runsTable } from "../parts/runs.js";
import { placementFields, roadLoadFields, tyreSource, withTyre } from "../parts/setup.js";
import { singleRun } from "../parts/single-run.js";

const DOWNLOADS = [["Report (PDF)", "report.pdf"], ["JSON", "readings", "readings.json"], ["CSV", "runs.csv"], ["Excel", "results.xlsx"]];

export default async function campaignView(signal, id) {
  const path = `/campaigns/${id}`;
  const [campaign, sets] = await Promise.all([get(path), get("/tyres")]);
  const [checklist, step, controls, outcome, listed, discarding] = Array.from({ length: 6 }, () => h("div.stack"));
  const compared = !isAvas(campaign) && !isFacility(campaign) && comparison(path, sets);
  let [next, unattended, loading, again] = [null, null, false, false];

  async function load() {
    let result, runs;
    [result, runs, next, unattended] = await Promise.all(["result", "runs", "next", "unattended"].map((part) => get(`${path}/${part}`)));
    if (signal.aborted) return;
    fill(checklist, progress(result, runs));
    const stopped = unattended.state === "stopped" && !unattended.reason.startsWith("Not started") && unattended.reason !== next.text;
    fill(step, h("p.lead", next.text), stopped && result.missing.length > 0 && h("p", mark("warn", "Stopped"), " ", unattended.reason));
    redraw(outcome, { ...result, runs: null, needs: null, missing: null }, () => {
      if (compared) compared.forget();
      return resultView(signal, result, runs);
    });
    fill(listed, runsTable(campaign, runs, result, (run) => actions(run, result)));
    if (compared) compared.hidden = result.l_urban_db == null;
  }

  /** One load at a time, so that an older answer never replaces a newer. */
  async function refresh() {
    again = true;
    if (loading) return;
    for (loading = true; again && !signal.aborted; ) {
      again = false;
      await load().catch((error) => error.status && notify(error.message));
    }
    loading = false;
  }

  function actions(run, result) {
    if (!run.ended_at || run.discard) return [];
    const act = (label, action) => button(label, action, { "data-key": label + run.id, "aria-label": `${label}, run ${numberOf(run, result)}` });
    const observe = (label, body) => act(label, () => post(`/runs/${run.id}/observation`, body).then(refresh));
    return run.state === "done" && [
      act("Discard", () => askWhy(run, result)),
      isFacility(campaign) && act("Repeat", () => post(`${path}/runs`, run.request)),
      run.selector === "park" && run.avas_heard == null && [observe("AVAS heard", { avas_heard: true }), observe("Silent", { avas_heard: false })],
      run.method && campaign.vehicle.hybrid && !run.engine_running && observe("Engine ran", { engine_running: true }),
    ];
  }

  function askWhy(run, result) {
    const reason = text("reason", `Why is run ${numberOf(run, result)} (${runName(run)}) discarded?`, { required: true });
    const asking = form("Discard the run", (body) => post(`/runs/${run.id}/discard`, body).then(() => fill(discarding)).then(refresh), reason);
    asking.lastChild.append(button("Keep it", () => fill(discarding)));
    fill(discarding, asking);
    reason.field.input.focus();
  }

  await load();
  on("run", signal, (run) => run.campaign_id === campaign.id && run.ended_at && refresh());
  on("campaign", signal, (changed) => changed.id === campaign.id && refresh());
  on("unattended", signal, refresh);
  on("connected", signal, refresh);
  const calibrating = h("div.stack", h("p.soft", "Hold the calibrator on each microphone until its ○ turns into ✓."), microphones(signal, heardBy(campaign)));
  const driving = h("div.stack", readings(signal), !isAvas(campaign) && track(signal));
  on("tick", signal, (status) => {
    const disabled = status?.state !== "idle" || unattended.state === "running" || live.cell.role !== "operator";
    calibrating.hidden = !status?.uncalibrated;
    driving.hidden = !status?.aim;
    step.hidden = Boolean(status?.run_id);
    redraw(controls, [disabled, next.request, status?.problems, status?.run_id], () => next.request && !status?.run_id && [
      status?.problems.map((problem) => h("p", mark("bad", "Not ready"), " ", problem)),
      h("div.row",
        button("Start the next step", () => post(`${path}/runs`, next.request), { primary: true, disabled }),
        button("Run all that is left", () => post(`${path}/unattended`), { disabled })),
    ]);
  });

  function amendment(title, label, ...children) {
    const stale = (values) => (campaign.table_warnings && (values.tyre || values.tyre_set) ? { table_warnings: [] } : {});
    const save = (values) => patch(path, withTyre({ ...stale(values), ...values })).then(() => (node.open = false)).then(refresh);
    const node = fold(title, form(label, save, children));
    node.querySelector("form").write({ placement: campaign.placement, road_load: campaign.road_load });
    return node;
  }
  const { name } = campaign.vehicle;
  return [
    h("div.row.apart",
      h("div", h("h1", name), h("p.soft", `${RULES[campaign.rules]} · opened ${when(campaign.created_at)}`)),
      h("div.row", DOWNLOADS.map(([label, part, file = part]) => button(label, () => download(`${path}/${part}`, `${campaign.id}-${file}`))))),
    h("div.columns",
      card("Next step", step, activity(signal), controls, calibrating, driving,
        !isFacility(campaign) && [
          fold("Make another run", singleRun(path, campaign)),
          amendment("Move or turn the vehicle", "Save the position", fields(placementFields())),
          amendment("Set the road load", "Save the road load", fields(roadLoadFields())),
          !isAvas(campaign) && amendment("Replace the tyre data", "Save the tyre data", tyreSource(sets)),
        ]),
      card("Checklist", checklist)),
    outcome,
    card("Runs", discarding, listed),
    compared,
  ];
}

function heardBy(campaign) {
  const extra = [campaign.stationary && "exhaust", campaign.vehicle.air_brakes && "air"];
  const groups = isAvas(campaign) ? ["front", "rear", "ahead", "behind"] : ["array", ...extra];
  return live.cell.microphones.filter((mic) => groups.includes(mic.group));
}

function progress(result, runs) {
  const valid = runs.filter((run) => run.valid);
  const owed = result.needs.reduce((sum, need) => sum + (need.runs_missing ?? 1), 0);
  const made = Object.entries(KINDS).map(([kind, name]) => [name, valid.filter((run) => run.kind === kind).length]);
  return [
    h("progress", { value: valid.length, max: valid.length + owed || 1, "aria-label": "Progress" }),
    h("p.soft", `${valid.length} valid run${valid.length === 1 ? "" : "s"} made`, owed > 0 && `, at least ${owed} to go`),
    h("ul.plain",
      made.filter(([, count]) => count).map(([name, count]) => h("li", mark("good", name), ` × ${count}`)),
      result.missing.map((words, at) => h("li", mark("warn", at ? "To do" : "Next"), " ", words))),
  ];
}
