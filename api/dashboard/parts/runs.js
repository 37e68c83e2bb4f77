// The table of a campaign's runs, for a cell's and a file's alike.

import { fixed, h, mark, table } from "../dom.js";
import { isAvas, isFacility, runName } from "./names.js";

const level = (db) => (Array.isArray(db) ? `${fixed(Math.min(...db))} to ${fixed(Math.max(...db))}` : db == null ? "" : fixed(db));
const optional = (value, places) => (value == null ? "" : fixed(value, places));

export function standing(run) {
  if (!run.valid && !run.reasons?.length && run.state) return mark("warn", run.state);
  if (!run.valid) return [mark("bad", run.discard ? "Discarded" : "Invalid"), " ", run.discard ?? run.reasons.join(" ")];
  const sides = run.counts_for;
  if (sides.length) return [mark("good", sides.length === 2 ? "Counts" : `Counts on the ${sides[0]}`), " ", h("span.soft", run.note)];
  return [mark("soft", "Valid"), " ", h("span.soft", run.note ?? summary(run))];
}

function summary(run) {
  const levels = Object.values(run.levels_db ?? {});
  if (run.kind === "calibration") return `${fixed(Math.min(...levels), 2)} to ${fixed(Math.max(...levels), 2)} dB`;
  return run.kind === "ambient" ? `${fixed(run.air_c)} °C` : run.kind === "background" && `${fixed(run.level_db)} dB`;
}

/** Runs are numbered as the result numbers them, which leaves out those that were cut short. */
export function numberOf(run, result) {
  const index = run.index ?? result.runs.findIndex((status) => status.id === run.id);
  return index < 0 ? "" : String(index + 1);
}

export function runsTable(campaign, runs, result, actions) {
  if (!runs.length) return h("p.soft", "Nothing is measured yet.");
  const levels = {
    "#Left dB": (run) => level(run.left_db ?? (run.kind === "stationary" ? run.level_db : null)), "#Right dB": (run) => level(run.right_db),
  };
  const columns = isFacility(campaign) ? {} : isAvas(campaign)
    ? { "#km/h": (run) => optional(run.v_kmh), "#Tone Hz": (run) => optional(run.left_hz), ...levels }
    : {
      "#v AA'": (run) => optional(run.v_aa), "#v PP'": (run) => optional(run.v_pp), "#v BB'": (run) => optional(run.v_bb),
      "#m/s²": (run) => optional(run.a_wot, 2), "#1/min": (run) => optional(run.n_bb ?? run.engine_rpm, 0), ...levels,
    };
  return table(["#No.", "Run", ...Object.keys(columns), "Standing", ...(actions ? ["Actions"] : [])], runs.map((run) => [
    numberOf(run, result),
    actions ? h("a.name", { href: `#/run/${run.id}`, "data-key": run.id }, runName(run)) : h("span.name", runName(run)),
    ...Object.values(columns).map((cell) => cell(run)),
    standing(run),
    ...(actions ? [h("div.row", actions(run))] : []),
  ]));
}
