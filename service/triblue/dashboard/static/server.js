// Requests to the dashboard's server. Paths are relative, so the page also works below a proxy's path.

const TIMEOUT_MS = 30000;

export function query(parameters) {
  return String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)));
}

export const address = (name, parameters = {}) => `api/${name}?${query(parameters)}`;

async function request(path, options = {}, timeout_ms = TIMEOUT_MS) {
  // From `location.origin`, because fetch refuses a page address that holds a password.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(timeout_ms) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const get = (name, parameters, timeout_ms) => request(address(name, parameters), {}, timeout_ms);

export function sendCommand(source, command) {
  const headers = { "Content-Type": "application/json" };
  return request("api/command", { method: "POST", headers, body: JSON.stringify({ source, command }) });
}
