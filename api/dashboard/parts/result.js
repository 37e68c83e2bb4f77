// A result with its margin, its plots and each step of its calculation.

import { card, figure, fixed, fold, h, mark, table, verdict } from "../dom.js";
import { COLOURS, DASHES, GREY, plot } from "../plot.js";
import { SIDES } from "./names.js";

const BANDS_HZ = [160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000];

export function resultView(signal, result, runs) {
  const remarks = [
    ...result.failures.map((text) => ["bad", "Fails", text]),
    ...result.warnings.map((text) => ["warn", "Note", text]),
  ];
  const steps = (result.steps ?? []).map((step) => [
    step.name, `${Number(step.value.toFixed(4))} ${step.unit}`, step.working, step.paragraph, step.runs.map((index) => index + 1).join(", "),
  ]);
  return [
    card("Result",
      result.checks ? facilityFigures(result) : result.conditions ? avasFigures(result) : passByFigures(result),
      h("ul.plain", remarks.map(([tone, word, text]) => h("li", mark(tone, word), " ", text))),
      result.not_checked.length > 0 && fold(`Not checked (${result.not_checked.length})`, h("ul.plain", result.not_checked.map((text) => h("li", text)))),
      steps.length > 0 && fold("Each step of the calculation", table(["Quantity", "#Value", "Working", "Paragraph", "Runs"], steps))),
    result.asep?.points.length > 0 && card("ASEP points and their limits", asepPlot(signal, result.asep)),
    h("div.columns", Object.values(result.conditions ?? {}).filter((one) => one.minimum_bands_db && one.left_bands_db).map((one) =>
      card(`${one.title}: bands`, bandsPlot(signal, one, one.minimum_bands_db, runs)))),
  ];
}

function facilityFigures(result) {
  const judged = ({ name, value, unit, bound, either_way, bound_from }) =>
    h("p", `${name}: ${value} ${unit} `, h("span.soft", `(${either_way ? "±" : "≤"} ${bound}, ${bound_from === "lab" ? "the lab's" : "Hemicell's"} bound)`));
  return [
    h("div.figures", figure("Verdict", verdict(result.verdict)), result.background_db != null && figure("dyno.background_db", fixed(result.background_db), "dB(A)")),
    table(["Part", "Paragraph", "Worst figures", "Outcome"], Object.values(result.checks).map((check) =>
      [check.title, check.paragraph, check.figures.map(judged), verdict(check.verdict)])),
  ];
}

export function passByFigures(result) {
  const { asep, rd_asep, stationary, compressed_air, uncertainty } = result;
  return h("div.figures",
    figure("Verdict", verdict(result.verdict)),
    figure("L urban", fixed(result.l_urban_db, 0), result.l_urban_db == null ? "" : `dB(A), from ${fixed(result.l_urban_decimal_db)}`),
    result.applied_limit_db && figure("Limit", result.applied_limit_db, result.production ? "dB(A), in production" : "dB(A)"),
    figure("Margin", fixed(result.margin_db, 2), "dB"),
    uncertainty && figure("Uncertainty, 95 %", `± ${fixed(uncertainty.expanded_db, 2)}`, uncertainty.instruments_db == null ? "dB, scatter only" : "dB"),
    asep && figure("ASEP", verdict(asep.verdict), Object.keys(asep.modes).length > 1 ? Object.entries(asep.modes).map(([name, mode]) => `${name}: ${mode.verdict}`).join(", ") : undefined),
    rd_asep && figure("RD-ASEP", verdict(rd_asep.verdict), rd_asep.case ? `case ${rd_asep.case}` : rd_asep.missing),
    stationary && figure("Stationary", stationary.level_db ?? "–", "dB(A)"),
    compressed_air && figure("Compressed air", fixed(compressed_air.level_db), "dB(A)"));
}

function avasFigures({ verdict: whole, conditions, shift }) {
  const rows = Object.values(conditions).map((one) => {
    const margins = [one.level_db - one.minimum_db, one.maximum_db - one.highest_db].filter(Number.isFinite);
    const figures = [one.minimum_db, one.level_db, one.highest_db, one.maximum_db, margins.length ? Math.min(...margins) : null];
    return [one.title, one.mode ?? "", ...figures.map((db) => fixed(db, 0)), verdict(one.verdict)];
  });
  return [
    h("div.figures",
      figure("Verdict", verdict(whole)),
      figure("Frequency shift", verdict(shift.verdict)),
      SIDES.map(([side, name]) => figure(`Shift, ${name.toLowerCase()}`, fixed(shift[`${side}_pct_per_kmh`], 2), "% per km/h"))),
    table(["Condition", "Mode", "#Minimum dB", "#Lower side", "#Highest", "#Maximum dB", "#Margin dB", "Verdict"], rows),
  ];
}

/** `measured` is a run or a condition. The background is the loudest of the campaign in each band. */
export function bandsPlot(signal, measured, minima, runs) {
  const x = BANDS_HZ.map((_, at) => at);
  const highest = (spectra) => x.map((at) => Math.max(...spectra.map((bands) => bands[at])));
  const rooms = runs.filter((run) => run.kind === "background" && run.valid && run.bands_db).map((run) => run.bands_db);
  const series = SIDES.filter(([side]) => measured[`${side}_bands_db`]).map(([side, label], at) => {
    const bands = measured[`${side}_bands_db`];
    return { label, x, y: Array.isArray(bands[0]) ? highest(bands) : bands, colour: COLOURS[at], dots: 8 + 5 * at, dash: DASHES[at] };
  }).reverse();
  if (minima) series.push({ label: "Minimum", x, y: minima, colour: COLOURS[2] });
  if (rooms.length) series.push({ label: "Background", x, y: highest(rooms), colour: GREY, dash: DASHES[2] });
  return plot(signal, { xLabel: "Band (Hz)", yLabel: "Level (dB(A))", series, ticks: BANDS_HZ, xRange: [-0.5, 15.5] });
}

export function asepPlot(signal, asep) {
  const columns = (pairs) => ({ x: pairs.sort((a, b) => a[0] - b[0]).map(([rpm]) => rpm), y: pairs.map(([, db]) => db) });
  const nameOf = (point) => `${point.gear ? `Gear ${point.gear}` : "Unlocked"}${point.mode ? `, ${point.mode}` : ""}`;
  const series = [...new Set(asep.points.map(nameOf))].flatMap((name, at) => {
    // Repeats may share an engine speed, and a plot has room for one value at each.
    const own = asep.points.filter((point) => nameOf(point) === name).map((point) => ({ ...point, n_bb: point.n_bb + point.run / 1e4 }));
    const colour = COLOURS[at % COLOURS.length];
    const limits = own.filter((point) => point.limit_db != null).map((point) => [point.n_bb, point.limit_db]);
    const points = { label: name, colour, dots: 9 + 2 * (at % 4), dash: DASHES[at % 2], ...columns(own.map((point) => [point.n_bb, point.level_db])) };
    const line = { label: `${name} limit`, colour, dash: DASHES[at % DASHES.length], ...columns([...limits, [asep.anchor_rpm, asep.anchor_db + asep.x_db]]) };
    return limits.length ? [points, line] : [points];
  });
  return plot(signal, {
    xLabel: "Engine speed (1/min)", yLabel: "Level (dB(A))", series, xRange: (_, low, high) => [low - 150, high + 150],
    marks: [{ x: asep.anchor_rpm, label: "Anchor" }],
  });
}
