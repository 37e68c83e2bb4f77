import { blobUrl, download, get } from "../api.js";
import { button, card, figure, fill, fixed, h, mark, notify, table, when } from "../dom.js";
import { LINES, runName, SIDES } from "../parts/names.js";
import { asepPlot, bandsPlot } from "../parts/result.js";
import { numberOf, standing } from "../parts/runs.js";
import { COLOURS, DASHES, plot } from "../plot.js";

const FIGURES = [
  ["left_db", "Left", "dB(A)"], ["right_db", "Right", "dB(A)"], ["level_db", "Level", "dB(A)"], ["v_aa", "At AA'", "km/h"],
  ["v_pp", "At PP'", "km/h"], ["v_bb", "At BB'", "km/h"], ["v_kmh", "Speed", "km/h"], ["a_wot", "Acceleration", "m/s²", 2],
  ["n_bb", "Engine at BB'", "1/min", 0], ["left_hz", "Tone, left", "Hz"], ["right_hz", "Tone, right", "Hz"], ["air_c", "Air", "°C"],
];
const hasTrace = (run) => run.state === "done" && ["wot", "crs", "asep", "rd_asep"].includes(run.kind);

export default async function runView(signal, id) {
  const run = await get(`/runs/${id}`);
  const path = `/campaigns/${run.campaign_id}`;
  const [campaign, runs, result] = await Promise.all(["", "/runs", "/result"].map((part) => get(path + part)));
  const title = (one) => `Run ${numberOf(one, result)}`.trim();
  const minima = run.kind === "constant" ? result.conditions[`forward_${run.speed_kmh}`]?.minimum_bands_db : null;
  const levels = run.levels_db ?? run.facility?.levels_db;
  const lacking = (error) => card("The recording cannot be shown", error.message);
  return [
    h("div.row.apart",
      h("div", h("h1", `${title(run)}: ${runName(run)}`), h("p.soft", h("a", { href: `#/campaign/${campaign.id}` }, campaign.vehicle.name), ` · ${when(run.started_at)}`)),
      run.state === "done" && h("div.row", [["MDF 4", "mf4"], ["NumPy", "npz"]].map(([label, ending]) =>
        button(`Recording (${label})`, () => download(`/runs/${id}/recording.${ending}`, `${id}.${ending}`))))),
    card("Readings",
      h("div.figures", FIGURES.filter(([key]) => typeof run[key] === "number").map(([key, label, unit, places]) => figure(label, fixed(run[key], places), unit))),
      h("p", standing(run)), run.warnings.map((words) => h("p", mark("warn", "Note"), " ", words))),
    hasTrace(run) && await traces(signal, run, runs.filter(hasTrace), title).catch(lacking),
    run.kind === "asep" && result.asep?.points.length > 0 && card("ASEP points and their limits", asepPlot(signal, result.asep)),
    run.left_bands_db && card("Bands", bandsPlot(signal, run, minima, runs)),
    run.kind === "shift" && run.state === "done" && await spectra(signal, run).catch(lacking),
    levels && card("Each microphone", table(["Microphone", "#dB"], Object.entries(levels).map(([mic, db]) => [mic, fixed(db, 2)]))),
  ];
}

async function traces(signal, run, all, title) {
  const [own, overlaid, plots] = [await get(`/runs/${run.id}/trace`), new Map(), h("div.columns")];
  function draw() {
    fill(plots, SIDES.filter(([side]) => own[`${side}_db`]).map(([side, name]) => card(name, plot(signal, {
      xLabel: "Position (m)", yLabel: "Level (dB(A))", marks: LINES, height: 340,
      series: [
        ...[["", "Total"], ["powertrain_", "Power train"], ["tyre_", "Tyres"]].map(([part, label], at) =>
          ({ label, x: own.x_m, y: own[`${part}${side}_db`], colour: COLOURS[at], dash: DASHES[at], width: at ? 2 : 3 })),
        ...[...overlaid].filter(([, trace]) => trace[`${side}_db`]).map(([other, trace], at) =>
          ({ label: title(other), x: trace.x_m, y: trace[`${side}_db`], colour: COLOURS[3 + (at % 3)], dash: DASHES[(at + 3) % 4], width: 1.5 })),
      ],
    }))));
  }
  async function toggle(other, box) {
    const trace = await get(`/runs/${other.id}/trace`);
    if (box.checked) overlaid.set(other, trace);
    else overlaid.delete(other);
    draw();
  }
  draw();
  const boxes = all.filter((other) => other.id !== run.id).map((other) => h("label.row",
    h("input", { type: "checkbox", change: (event) => toggle(other, event.target).catch((error) => notify(error.message)) }),
    `${title(other)}: ${runName(other)}`));
  return [plots, boxes.length > 0 && card("Overlay other runs", h("div.fields", boxes))];
}

async function spectra(signal, run) {
  const found = await get(`/runs/${run.id}/spectra`);
  return h("div.columns", await Promise.all(SIDES.map(async ([side, name]) => {
    const [tone, wav] = [run[`${side}_hz`], `/runs/${run.id}/audio/${side}.wav`];
    const src = await blobUrl(wav);
    signal.addEventListener("abort", () => URL.revokeObjectURL(src));
    const end = found.hz.findLastIndex((hz) => hz <= Math.max(2500, 1.5 * (tone ?? Infinity))) + 1;
    return card(name,
      plot(signal, {
        xLabel: "Frequency (Hz)", yLabel: "Level (dB)", marks: tone ? [{ x: tone, label: `Shifting tone, ${fixed(tone)} Hz` }] : [],
        yRange: (_, __, high) => [high - 90, high + 10],
        series: [{ label: "Spectrum", x: found.hz.slice(0, end), y: found[`${side}_db`].slice(0, end), width: 1 }],
      }),
      h("div.row", h("audio", { controls: true, src, "aria-label": `${name} audio` }), button(`${name} WAV`, () => download(wav, `${run.id}-${side}.wav`))));
  })));
}
