// For the person in the car.

import { figure, fill, fixed, h, redraw } from "../dom.js";
import { activeRun, live, on, speedOf } from "../live.js";
import { track } from "../parts/instruments.js";
import { runName } from "../parts/names.js";

// The pedal itself starts the virtual track, so the approach is only a countdown, which runs while the speed is right.
const APPROACH_M = 30;
const ENTRY_KMH = 0.5;
const STANDSTILL_KMH = 0.5;

export default async function driver(signal) {
  const [figures, order, message] = [h("div.figures"), h("p.order", { "aria-live": "polite" }), h("p.lead")];
  let [left, last] = [APPROACH_M, performance.now()];
  on("tick", signal, (status) => {
    const [run, kmh, now] = [activeRun(), speedOf(status), performance.now()];
    const aim = isToDrive(run, status) ? status.aim : null;
    const byPedal = run?.request.trigger?.kind === "pedal";
    const approaches = aim?.line && status.x_m == null;
    const target = approaches ? status.cue_kmh ?? run?.request.trigger?.kmh : aim?.kmh;
    const [low, high] = approaches ? [target - ENTRY_KMH, target + ENTRY_KMH] : [aim?.low_kmh, aim?.high_kmh];
    const counts = approaches && byPedal && run.state === "armed" && kmh >= low && kmh <= high;
    left = counts ? Math.max(0, left - (kmh / 3.6) * (now - last) / 1000) : APPROACH_M;
    last = now;
    const upIn = aim?.line && !approaches ? Math.max(0, aim.release_m - status.x_m) : null;

    let words = !status ? "✕ No connection" : status.fault ? "✕ Fault: stop" : isToStop(run, status) ? "■ Stop" : aim && kmh != null ? null : "Wait";
    if (upIn != null) words ??= upIn > 0 ? "⇈ Pedal down" : "⇊ Pedal up";
    if (approaches && !byPedal) words ??= "Accelerate through the target";
    words ??= kmh < low ? "▲ Faster" : kmh > high ? "▼ Slower" : counts && left === 0 ? "⇈ Pedal down now" : "● Hold";
    redraw(order, words, () => words);
    fill(figures,
      figure("Speed", fixed(kmh), "km/h"),
      figure(upIn == null ? "Target" : `Target at ${aim.line.slice(2).toUpperCase()}'`, fixed(target), "km/h"),
      aim?.line && (byPedal || upIn != null) && figure(upIn == null ? "Pedal down in" : "Pedal up in", fixed(upIn ?? left, 0), "m"));
    redraw(message, [run?.message, live.run], () => (run ? `${runName(run)}: ${run.message ?? ""}` : live.run?.ended_at && outcome(live.run)));
  });
  // An unattended campaign starts the next run at once, so the last miss stays on show.
  const miss = h("p.lead.bad");
  on("run", signal, (run) => run.ended_at && fill(miss, !run.valid && `✕ Last run: ${run.reasons.join(" ")}`));
  return h("div.driver", order, figures, track(signal), message, miss);
}

/** A run has its aim from the start, but not while the rollers brake, the dyno turns them, or the speed is injected. */
function isToDrive(run, status) {
  if (!run || run.kind === "rolling") return false;
  return status.cue_kmh != null || (status.aim?.line && run.state !== "preparing");
}

function isToStop(run, status) {
  const wasCutShort = !run && ["aborted", "error"].includes(live.run?.state);
  return Math.abs(status.v_kmh ?? 0) >= STANDSTILL_KMH && (status.state === "stopping" || wasCutShort);
}

function outcome(run) {
  return [run.valid && "✓ The last run is valid. ", run.next_entry_kmh && `Next time, enter at ${fixed(run.next_entry_kmh)} km/h.`];
}
