// The live instruments. Each goes blank when the status is not fresh.

import { post } from "../api.js";
import { button, figure, fill, fixed, h, mark, redraw } from "../dom.js";
import { activeRun, live, on, speedOf } from "../live.js";
import { COLOURS, DASHES, plot } from "../plot.js";
import { LINES, runName } from "./names.js";

const HISTORY_S = 20;
let history = [];

on("tick", undefined, (status) => {
  const now = performance.now() / 1000;
  history = [...history.filter(([t]) => t > now - HISTORY_S), [now, speedOf(status), status?.aim?.high_kmh, status?.aim?.low_kmh]];
});

export function track(signal) {
  const px = (m) => (m + 18) * 17;
  const car = h("path.car", { d: "M0 0l-14 -16h-56v32h56z" });
  const node = h("svg.track", { viewBox: "0 0 935 130", role: "img" },
    h("rect.road", { x: 1, y: 30, width: 933, height: 72, rx: 8 }),
    h("line.centre", { x1: 0, x2: 935, y1: 66, y2: 66 }),
    LINES.map(({ x, label }) => [h("line", { x1: px(x), x2: px(x), y1: 26, y2: 106 }), h("text", { x: px(x), y: 19 }, label)]),
    [-10, 0, 10, 20, 30].map((m) => h("text", { x: px(m), y: 125 }, `${m} m`)),
    car);
  on("tick", signal, (status) => {
    const x = status?.x_m;
    car.setAttribute("visibility", x == null ? "hidden" : "visible");
    car.setAttribute("transform", `translate(${px(x ?? 0)} 66)`);
    node.ariaLabel = x == null ? "The track, empty" : `The track, with the vehicle at ${x.toFixed(0)} m`;
  });
  return node;
}

export function readings(signal) {
  const node = h("div.figures.steady");
  on("tick", signal, (status) => {
    const levels = Object.values(status?.levels_db ?? {});
    fill(node,
      figure(status?.injected_kmh == null ? "Roller speed" : "Injected speed", fixed(speedOf(status)), "km/h"),
      figure("Position", fixed(status?.x_m), "m"),
      figure("Engine", fixed(status?.engine_rpm, 0), "1/min"),
      figure("Loudest", fixed(levels.length ? Math.max(...levels) : null), "dB(A)"));
  });
  return node;
}

/** Near its band, the speed is shown close up. */
function speedRange(_, __, highest) {
  const [, kmh, high, low] = history.at(-1);
  if (Math.abs(kmh - (high + low) / 2) < 6) return [Math.max(0, low - 6), high + 6];
  return [0, Math.max((highest ?? 0) + 3, 10)];
}

export function speedPlot(signal) {
  const series = () => [["Speed", 1], ["Upper tolerance", 2], ["Lower tolerance", 3]].map(([label, at]) => ({
    label, spanGaps: false, x: history.map((row) => row[0] - history.at(-1)[0]), y: history.map((row) => row[at] ?? null),
    ...(at > 1 && { colour: COLOURS[2], dash: DASHES[1], width: 1 }),
  }));
  const node = plot(signal, {
    xLabel: "Time (s)", yLabel: "Speed (km/h)", series: series(), height: 230, still: true, xRange: [-HISTORY_S, 0],
    yRange: speedRange, bands: [{ series: [2, 3], fill: "#74d6a030" }],
  });
  on("tick", signal, () => node.update(series()));
  return node;
}

/** During a calibration each tile also says whether its microphone is done. */
export function microphones(signal, shown = live.cell.microphones) {
  const place = (mic) => (mic.group === "array" ? `${mic.y_m > 0 ? "Left" : "Right"} line` : "Other microphones");
  const tiles = shown.map((mic) => ({ mic, name: h("small"), level: h("span") }));
  tiles.forEach((tile) => (tile.node = h("div.microphone", { title: tile.mic.id }, tile.name, tile.level)));
  on("tick", signal, (status) => {
    for (const { mic, name, level, node } of tiles) {
      const db = status?.levels_db[mic.id];
      const sign = status?.uncalibrated ? (status.uncalibrated.includes(mic.id) ? "○ " : "✓ ") : "";
      name.textContent = sign + mic.id;
      level.textContent = db == null && status ? "silent" : fixed(db);
      node.style.setProperty("--fill", `${Math.round(((db ?? 0) - 20) * 1.25)}%`);
    }
  });
  return [...new Set(shown.map(place))].map((group) =>
    h("div", h("small", group), h("div.microphones", tiles.filter(({ mic }) => place(mic) === group).map((tile) => tile.node))));
}

export function devices(signal) {
  const node = h("ul.devices");
  on("tick", signal, (status) => redraw(node, [status?.devices, status?.problems], () => {
    if (!status) return h("li.soft", "Not known while offline.");
    const others = status.problems.filter((problem) => !status.devices.some((device) => device.problem === problem));
    return [...status.devices, ...others.map((problem) => ({ name: "Cell", problem }))].map(({ name, problem }) =>
      h("li", mark(problem ? "bad" : "good", name), " ", h("span.soft", problem)));
  }));
  return node;
}

/** What the active run is doing or asks for. `otherwise` is shown without one. */
export function activity(signal, otherwise) {
  const node = h("div.stack", { "aria-live": "polite" });
  on("tick", signal, (status) => {
    const run = activeRun();
    redraw(node, [Boolean(status), run?.id, run?.state, run?.message], () => {
      if (!run) return status && otherwise;
      const waits = run.state === "armed" && (run.request.trigger?.kind === "manual" || run.request.confirm_mode);
      return [
        h("p.lead", h("a", { href: `#/campaign/${run.campaign_id}`, "data-key": "run" }, runName(run)), `: ${run.message ?? run.state}`),
        h("div.row",
          waits && button("Go ahead", () => post(`/runs/${run.id}/trigger`), { primary: true }),
          button("Abort this run", () => post(`/runs/${run.id}/abort`))),
      ];
    });
  });
  return node;
}
