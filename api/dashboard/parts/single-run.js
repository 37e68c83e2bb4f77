// A run out of the checklist's order.

import { post } from "../api.js";
import { check, choice, fields, form, number, text } from "../form.js";
import { isAvas, KINDS } from "./names.js";

export function singleRun(path, campaign) {
  const own = isAvas(campaign) ? ["constant", "reverse", "standstill", "shift"] : ["wot", "crs", "asep", "rd_asep", "rolling", "stationary", "compressed_air"];
  const kind = choice("kind", "Kind of run", [...own, "calibration", "background", "ambient"].map((name) => [name, KINDS[name]]));
  const options = [
    [number("gear", "Gear"), "wot crs asep rd_asep"],
    [number("v_test", "Test speed (km/h)", { hint: "50 if empty" }), "wot crs"],
    [number("v_bb", "Speed at BB' (km/h)"), `asep rd_asep${["M1", "N1"].includes(campaign.vehicle.category) ? "" : " wot"}`],
    [number("v_pp", "Speed (km/h)"), "rolling"],
    [number("pedal_pct", "Pedal (%)"), "rd_asep"],
    [number("speed_kmh", "Nominal speed (km/h)"), "constant reverse shift"],
    [choice("selector", "Selector", [["reverse", "R"], ["drive", "D"], ["park", "P"]]), "standstill"],
    [text("mode", "Mode"), "constant reverse standstill shift stationary asep rd_asep"],
    [text("outlet", "Outlet's microphone"), "stationary"],
    [number("level_db", "Calibrator (dB)", { hint: "94 if empty" }), "calibration"],
    [number("air_c", "Air (°C)", { hint: "From the sensor if empty" }), "ambient"],
    [number("humidity_pct", "Humidity (%)"), "ambient"],
    [number("pressure_hpa", "Pressure (hPa)"), "ambient"],
    [check("trigger", "Wait for my go-ahead", { kind: "manual" }), "constant reverse standstill shift stationary compressed_air"],
    [check("trigger", "Start moving at once; my go-ahead marks AA'", { kind: "manual" }), "wot crs asep rd_asep rolling"],
  ];
  const node = form("Start this run", (request) => post(`${path}/runs`, request), fields(kind, options.map(([field]) => field)));
  async function arrange() {
    const chosen = await kind.field.value();
    for (const [field, kinds] of options) field.hidden = !kinds.split(" ").includes(chosen);
  }
  node.addEventListener("change", arrange);
  arrange();
  return node;
}
