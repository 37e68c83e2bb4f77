// The frame around every view: the way to each, the cell's state, and STOP.

import { get, post, request, token } from "./api.js";
import { button, card, fill, h, notify, redraw } from "./dom.js";
import { connect, live, on } from "./live.js";
import campaign from "./views/campaign.js";
import campaigns from "./views/campaigns.js";
import driver from "./views/driver.js";
import importFile from "./views/import.js";
import liveView from "./views/live.js";
import newCampaign from "./views/new.js";
import run from "./views/run.js";
import signIn from "./views/sign-in.js";
import tyres from "./views/tyres.js";

const VIEWS = { live: liveView, campaigns, new: newCampaign, campaign, run, driver, tyres, import: importFile, "sign-in": signIn };
const STATES = { idle: ["good", "● Ready"], running: ["warn", "▶ Running"], stopping: ["warn", "■ Stopping"], fault: ["bad", "✕ Fault"] };
const STOP_MS = 3000;
const [main, state, banner, user] = ["main", "#state", "#banner", "#user"].map((name) => document.querySelector(name));
let leaving = new AbortController();

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [, wanted, id = ""] = location.hash.split("/");
  const name = live.refused ? "sign-in" : Object.hasOwn(VIEWS, wanted) ? wanted : "live";
  const section = ["new", "campaign", "run"].includes(name) ? "campaigns" : name;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  const view = await VIEWS[name](signal, encodeURIComponent(id)).catch((error) => card("This cannot be shown", error.message));
  if (signal.aborted) return;
  fill(main, h("div.stack", view)).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function stop() {
  request("POST", "/stop", undefined, AbortSignal.timeout(STOP_MS)).catch((error) =>
    notify(`STOP was not confirmed. Use the emergency stop. ${error.message}`));
}

function showState(status) {
  const isUnready = status?.state === "idle" && status.problems.length;
  const [tone, text] = !status ? ["soft", "○ Offline"] : isUnready ? ["bad", "⚠ Not ready"] : STATES[status.state];
  redraw(state, text, () => h(`span.${tone}`, text));
  redraw(banner, [live.lost, live.refused, status?.fault], () => {
    if (live.refused) return live.cell && h("span", "✕ The token is no longer accepted. ", h("a", { href: "#/sign-in" }, "Sign in"));
    if (live.lost) return h("span", "✕ No connection to the service. Nothing here is live, and STOP may not reach the cell.");
    return status?.fault && [h("span", `✕ ${status.fault}`), button("Reset the fault", () => post("/reset"))];
  });
}

async function start() {
  try {
    live.cell = await get("/cell");
  } catch (error) {
    live.refused = error.status === 401;
    live.lost = !live.refused;
    return live.refused ? show() : setTimeout(start, 1000);
  }
  const { name, simulated, role } = live.cell;
  fill(document.getElementById("cell"), simulated ? "Simulated cell" : name);
  fill(user, `${live.cell.user} (${role})`).hidden = !token.get();
  addEventListener("hashchange", show);
  connect();
  show();
}

document.getElementById("stop").addEventListener("click", stop);
addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stop(), { capture: true });
on("tick", undefined, showState);
start();
