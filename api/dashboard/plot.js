// Plots, through uPlot. Series differ in their dashes or points as well as in colour.

import { h } from "./dom.js";

export const COLOURS = ["#6cc5f0", "#f2c261", "#74d6a0", "#d9a6f5", "#ff9188", "#e8eef4"];
export const DASHES = [[], [10, 5], [2, 4], [14, 4, 3, 4]];
export const GREY = "#a3b3c4";

/**
 * Each of `series` has `label`, `x` and `y`, and may have `colour`, `dash`, `width`, or `dots` (their size) in place of a line.
 * `marks` are vertical lines, as {x, label}. The element's `update(series)` takes new data.
 */
export function plot(signal, { xLabel, yLabel, series, marks = [], height = 300, ticks, xRange, yRange, bands, still }) {
  const node = h("figure", { role: "group", "aria-label": `${yLabel} against ${xLabel}` });
  const axis = (label) => ({ label, stroke: GREY, font: "14px system-ui", labelFont: "14px system-ui", grid: { stroke: "#26323f", width: 1 }, ticks: { show: false } });
  const data = (all) => (all.length ? uPlot.join(all.map(({ x, y }) => [x, y])) : [[]]);
  const chart = new uPlot({
    width: 300,
    height,
    bands,
    cursor: { show: !still },
    legend: { live: !still },
    scales: { x: { time: false, range: xRange }, y: { range: yRange } },
    axes: [
      { ...axis(xLabel), size: 32, ...(ticks && { splits: () => ticks.map((_, at) => at), values: (u) => ticks.map((t, at) => (u.width > 760 || at % 2 === 0 ? t : "")) }) },
      axis(yLabel),
    ],
    series: [
      { label: xLabel, ...(ticks && { value: (_, at) => ticks[at] ?? "--" }) },
      ...series.map(({ label, colour = COLOURS[0], dash, width = 2, dots, spanGaps = true }) => ({
        label, dash, spanGaps, stroke: colour, width,
        points: { show: Boolean(dots), size: dots, fill: dash?.length ? "#18212b" : colour },
        ...(dots && { paths: () => null }),
      })),
    ],
    hooks: { draw: [(u) => marks.forEach((mark) => drawMark(u, mark))] },
  }, data(series), node);
  series.forEach(({ dash, dots }, at) => {
    const { style } = [...node.querySelectorAll(".u-marker")].at(at - series.length);
    style.borderStyle = dots ? "solid" : !dash?.length ? "solid" : dash[0] > 4 ? "dashed" : "dotted";
    if (dots) Object.assign(style, { width: `${dots}px`, height: `${dots}px`, borderRadius: "50%", outline: `2px solid ${series[at].colour}`, background: dash?.length ? "none" : series[at].colour, borderColor: dash?.length ? "transparent" : series[at].colour, marginRight: "8px" });
  });
  let wasShown = false;
  const sizing = new ResizeObserver(() => {
    if (node.clientWidth) chart.setSize({ width: node.clientWidth, height });
    else if (wasShown && !node.isConnected) end();
    wasShown ||= node.isConnected;
  });
  function end() {
    sizing.disconnect();
    chart.destroy();
  }
  sizing.observe(node);
  signal.addEventListener("abort", end);
  return Object.assign(node, { update: (all) => chart.setData(data(all)) });
}

function drawMark({ ctx, bbox, valToPos }, { x, label }) {
  const at = valToPos(x, "x", true);
  if (at < bbox.left - 1 || at > bbox.left + bbox.width) return;
  ctx.save();
  Object.assign(ctx, { strokeStyle: GREY, fillStyle: "#e8eef4", lineWidth: devicePixelRatio, textAlign: "left", textBaseline: "top", font: `${14 * devicePixelRatio}px system-ui` });
  ctx.setLineDash([4, 4]);
  ctx.stroke(new Path2D(`M${at} ${bbox.top}v${bbox.height}`));
  ctx.fillText(label, at + 5 * devicePixelRatio, bbox.top);
  ctx.restore();
}
