// The public HTTP API, with the token of this tab.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => (value ? sessionStorage.setItem("token", value) : sessionStorage.removeItem("token")),
};

export async function request(method, path, body, signal) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  if (body && !(body instanceof Blob)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const reply = await fetch(`api/v1${path}`, { method, headers, body, signal }).catch(() => {
    throw new Refusal(0, "The service does not answer.");
  });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
  throw new Refusal(reply.status, problem.detail.replace(/^body: /, ""));
}

const json = (method) => async (path, body) => (await request(method, path, body)).json();
export const [get, post, patch] = ["GET", "POST", "PATCH"].map(json);

/** An address in this page for a reply, since a plain link could not carry the token. */
export async function blobUrl(path, body) {
  return URL.createObjectURL(await (await request(body ? "POST" : "GET", path, body)).blob());
}

export async function download(path, name, body) {
  const href = await blobUrl(path, body);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
