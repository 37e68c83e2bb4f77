// The cell as it is now. `live.status` is null whenever it is not fresh, so that no view can show old values.

import { get, request } from "./api.js";

const STALE_MS = 2000;
const RETRY_MS = 1000;
const DRAW_MS = 100;
const news = new EventTarget();

export const live = { cell: null, status: null, run: null, refused: false, lost: false };

/** "tick" comes ten times a second; "run", "campaign" and "unattended" with their data; "connected" after every gap. */
export function on(name, signal, listener) {
  news.addEventListener(name, (event) => listener(event.detail), { signal });
  if (name === "tick") listener(live.status);
}

const tell = (name, detail) => news.dispatchEvent(new CustomEvent(name, { detail }));

export async function connect() {
  setInterval(() => tell("tick", live.status), DRAW_MS);
  while (!live.refused) {
    // A browser has six connections to a host. Streams of hidden tabs must not leave none for STOP.
    if (document.hidden) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    try {
      await listen();
    } catch (error) {
      live.refused = error.status === 401;
    }
    Object.assign(live, { status: null, run: null, lost: true });
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function listen() {
  const line = new AbortController();
  const watch = () => setTimeout(() => line.abort(), STALE_MS);
  let watchdog = watch();
  const reply = await request("GET", "/events", undefined, line.signal);
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", part; !(part = await reader.read()).done; ) {
    clearTimeout(watchdog);
    watchdog = watch();
    if (document.hidden) return line.abort();
    const events = (rest + part.value).split("\n\n");
    rest = events.pop();
    for (const event of events) {
      const [, name, data] = event.match(/^event: (\w+)\ndata: ([^\n]*)/) ?? [];
      if (name) take(name, JSON.parse(data));
    }
  }
}

function take(name, data) {
  if (name === "run") live.run = data;
  if (name !== "status") return tell(name, data);
  const isFirst = !live.status;
  Object.assign(live, { status: data, lost: false });
  if (!isFirst) return;
  tell("connected");
  // A failure here is one of the connection, which the stream notices too.
  if (data.run_id) get(`/runs/${data.run_id}`).then((run) => (live.run ??= run), () => {});
}

export const activeRun = () => (live.run && live.run.id === live.status?.run_id ? live.run : null);
export const speedOf = (status) => status?.injected_kmh ?? (status?.v_kmh == null ? null : Math.abs(status.v_kmh));
