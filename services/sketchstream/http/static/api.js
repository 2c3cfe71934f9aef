// Talks to the server. Addresses are relative, so that the page also works under a proxy's path.

const TOKEN = "sketchstream-token";
// A request that hangs is soon sent again. One that is only slow then gets longer, and the worker has kept its work.
const PATIENCE_MS = [6000, 15_000, 45_000];
// Fewer than a browser's connections to one host, so that no request's patience runs out before it is sent.
const AT_ONCE = 5;

export class TokenNeeded extends Error {}

export class Unreachable extends Error {}

let token = remembered();

function remembered() {
  try {
    return sessionStorage.getItem(TOKEN);
  } catch {
    return null;
  }
}

export const hasToken = () => Boolean(token);

/** Takes a token as it may be pasted, with its header's words or in quotes. Returns whether it could be one. */
export function setToken(pasted) {
  const [, , value] = /^\s*(["']?)(?:authorization:\s*)?(?:bearer\s+)?([!-~]+?)\1\s*$/i.exec(pasted) ?? [];
  if (!value) return false;
  token = value;
  try {
    sessionStorage.setItem(TOKEN, value);
  } catch {
    // With storage turned off, it lasts until the page is loaded again.
  }
  return true;
}

let running = 0;
const waiting = [];

async function inTurn(work) {
  if (running >= AT_ONCE) await new Promise((resolve) => waiting.push(resolve));
  else running += 1;
  try {
    return await work();
  } finally {
    if (waiting.length) waiting.shift()();
    else running -= 1;
  }
}

/** The response's body, which may be a failure. */
async function call(path, options, signal, [patience, ...more]) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const timeout = AbortSignal.timeout(patience);
  let response;
  try {
    response = await fetch(path, { ...options, headers, signal: AbortSignal.any([signal, timeout]) });
    if (response.status !== 401) return await response.json();
  } catch {
    signal.throwIfAborted();
    if (timeout.aborted && more.length) return call(path, options, signal, more);
    const isOdd = response && !timeout.aborted;
    throw new Unreachable(
      isOdd ? `The server answered with status ${response.status}.` : "The server does not answer.",
    );
  }
  throw new TokenNeeded();
}

/** It takes the server no work, so it never gets longer. */
export const catalogue = (signal) => call("v1/streams", { cache: "no-store" }, signal, PATIENCE_MS.slice(0, 1));

/** SQL starts from the beginning each time, so it gets the longest patience at once. */
export function ask(request, signal) {
  const patience = request.sql ? PATIENCE_MS.slice(-1) : PATIENCE_MS;
  return inTurn(() => call("v1/query", { method: "POST", body: JSON.stringify(request) }, signal, patience));
}

/** The same request as a shell command. The token stays out of it. */
export function asCurl(request) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const header = token ? ' \\\n  -H "Authorization: Bearer $SKETCHSTREAM_HTTP_TOKEN"' : "";
  return `curl ${quoted(new URL("v1/query", location).href)}${header} \\\n  -d ${quoted(JSON.stringify(request))}`;
}
