// Asks the daemon. The addresses are relative, so the page works under any prefix of a proxy.

const PATIENCE_MILLISECONDS = 5000;

/** The daemon's own refusals come back as `{ error }`. Anything else that goes wrong throws. */
export async function ask(route, query) {
  const url = `api/v1/${route}${query ? `?${new URLSearchParams(query)}` : ""}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
  const body = await response.json();
  if (!response.ok && !(query && body.error)) throw new Error(`status ${response.status}`);
  return body;
}
