// The fields of a campaign's set-up.

import { card, fold, h } from "../dom.js";
import { check, choice, fields, list, number, text } from "../form.js";
import { REGULATIONS, SIDES } from "./names.js";
import { tableFile } from "./table-file.js";

const required = { required: true };
const large = { large: true };
const unset = [undefined, "Choose…"];
const only = (family, node) => Object.assign(node, { family });

export const tyreClass = () => choice("tyre.class", "Tyre class", ["C1", "C2", "C3"].map((name) => [name, name]));

export function tyreSetChoice(label, sets, none) {
  return choice("tyre_set", label, [[undefined, none], ...sets.map(({ name, version }) => [{ name, version }, `${name}, version ${version}`])]);
}

export const placementFields = () => [
  number("placement.front_x_m", "Front end at room x (m)", required),
  check("placement.turned", "Turned round, facing −x"),
];

export const roadLoadFields = () => [
  number("road_load.f0_n", "Road load f0 (N)", large),
  number("road_load.f1_n_per_kmh", "Road load f1 (N per km/h)"),
  number("road_load.f2_n_per_kmh2", "Road load f2 (N per (km/h)²)"),
];

export const tyreFields = () => [
  SIDES.map(([side, name]) => [
    number(`tyre.${side}.level_db`, `${name} level at 50 km/h (dB)`),
    number(`tyre.${side}.slope_db`, `${name} slope (dB per decade)`),
  ]),
  tyreClass(),
  number("tyre.zeta", "Torque factor ζ", { hint: "0.15 if empty" }),
  tableFile("curves", "Or a table of curves", "tyre-curve"),
];

/** The values of `tyreFields` as a tyre. */
export function tyreOf({ tyre, curves = {} }) {
  for (const side in curves) tyre[side] = { ...tyre[side], ...curves[side] };
  return tyre;
}

/** A stored set, or else the fields of a tyre. */
export function tyreSource(sets) {
  const [stored, own] = [tyreSetChoice("Stored tyre set", sets, "None: as entered here"), fields(tyreFields())];
  stored.addEventListener("change", async () => (own.hidden = Boolean(await stored.field.value())));
  return [fields(stored), own];
}

/** The values of a form with a `tyreSource`, as the service takes them. */
export function withTyre({ curves, ...values }) {
  if (!values.tyre) return values;
  const tyre = tyreOf({ ...values, curves });
  if (!tyre.left && !tyre.right) throw new Error("tyre: give a level and slope, a table or a stored set");
  return { ...values, tyre };
}

/** An element with a `family` is for that regulation alone. */
export function setupCards(sets) {
  return [
    card("Test", fields(
      choice("rules", "Regulation", REGULATIONS),
      only("r51", choice("phase", "Phase of the limits", [[3, "3"], [2, "2"], [1, "1"]])),
      only("r51", number("limit_db", "Other limit (dB)")),
      only("r51", choice("asep.method", "ASEP", [[undefined, "Not tested"], ["slope", "By slope"], ["urban", "By L urban"]])),
      only("r51", list("asep.modes", "Modes for ASEP")),
      only("r51", check("stationary", "Stationary sound", {})),
      only("r51", check("rolling_check", "Check tyre sound on the rollers")),
      only("r138", choice("method", "Method", [[undefined, "The cell's usual one"], ["D", "D: injected speed, indoors"], ["C", "C: rollers"], ["B", "B: injected speed, outdoors"]])),
      only("r138", list("modes", "Sound modes")),
      only("r138", number("sweep_step_kmh", "Sweep in steps of (km/h)", { hint: "No sweep if empty" })),
      only("r138", number("tone_hz", "Tone to follow (Hz)", { ...large, hint: "At the lowest speed; searched for if empty" })),
      only("r138", number("settle_s", "Fixed time to settle (s)", { hint: "For a sound that never holds still" })),
      only("r138", choice("declared", "Declared, not measured", [
        [undefined, "Nothing"], [["forward_standstill"], "Standstill in D"], [["park"], "No sound in P"], [["forward_standstill", "park"], "Both"]])))),
    card("Vehicle", fields(
      text("vehicle.name", "Name", required),
      choice("vehicle.category", "Category", [unset, ...["M1", "M2", "M3", "N1", "N2", "N3"].map((name) => [name, name])], required),
      number("vehicle.rated_power_kw", "Rated power (kW)", required),
      number("vehicle.mass_running_order_kg", "Mass in running order (kg)", required),
      number("vehicle.max_laden_mass_kg", "Maximum laden mass (kg)", required),
      number("vehicle.length_m", "Length (m)", required),
      choice("vehicle.reference_point", "Engine position", [unset, ["front", "Front"], ["mid", "Middle"], ["rear", "Rear"]], required),
      choice("vehicle.transmission", "Transmission", [unset, ["locked", "Locked gears"], ["single", "One gear"], ["unlocked_controlled", "Not locked, shifts controlled"], ["unlocked", "Not locked"]], required),
      number("vehicle.test_mass_kg", "Test mass (kg)"),
      only("r51", number("vehicle.rated_engine_speed_rpm", "Rated engine speed (1/min)")),
      only("r51", choice("vehicle.gearbox", "Gearbox", [[undefined, "Manual if locked"], ["manual", "Manual"], ["automatic", "Automatic"]])),
      only("r51", choice("vehicle.combustion_engine", "Combustion engine", [[undefined, "Yes, unless one gear"], [true, "Yes"], [false, "No"]])),
      only("r51", number("vehicle.gear_count", "Number of gears")),
      only("r51", number("vehicle.pre_acceleration_m", "Pre-acceleration (m)")),
      only("r138", choice("vehicle.avas", "AVAS", [[true, "Fitted"], [false, "Not fitted"]])),
      only("r138", check("vehicle.hybrid", "Has a combustion engine")),
      only("r138", check("vehicle.reverse_warning", "Reverse warning to UN R165"))),
    only("r51", fold("Special limits and heavy vehicles", fields(
      number("vehicle.first_gear", "Gear to begin with"),
      number("vehicle.wot_pedal_pct", "Pedal for partial load (%)"),
      number("vehicle.seats", "Seats"),
      number("vehicle.r_point_height_mm", "R-point height (mm)", large),
      number("vehicle.engine_capacity_cc", "Engine capacity (cm³)", large),
      number("vehicle.front_axle_to_r_point_mm", "Front axle to R-point (mm)", large),
      list("vehicle.rpm_per_kmh", "1/min per km/h, by gear", { numbers: true }),
      list("vehicle.axles.front_kg", "Unladen front axles (kg)", { numbers: true }),
      list("vehicle.axles.driven_rear_kg", "Unladen driven rear axles (kg)", { numbers: true }),
      list("vehicle.axles.other_kg", "Other unladen axles (kg)", { numbers: true }),
      number("vehicle.axles.rear_max_kg", "Permissible rear axle load (kg)"),
      Object.entries({
        off_road: "Off-road", derived_from_n1: "Derived from an N1", wheelchair_accessible: "Wheelchair accessible", armoured: "Armoured",
        petrol_only: "Petrol only (M3)", direct_injection_diesel: "Direct injection diesel", air_brakes: "Air brakes",
        standard_length: "Reckon with l = 5 m or 2.5 m", engine_speed_limited: "D limits the engine speed",
      }).map(([key, label]) => check(`vehicle.${key}`, label)))))),
    card("In the cell", fields(roadLoadFields(), placementFields())),
    only("r51", card("Tyres",
      h("p.soft", "Their sound on a test track, which is added to the power train's."),
      tyreSource(sets))),
  ];
}
