/** Ask the server to act. This module's own address carries the token. */
export async function ask(action, request = {}) {
  const options = { method: "POST", body: JSON.stringify(request) };
  const response = await fetch(new URL(action, import.meta.url), options).catch(() => {
    throw new Error("'senseloop edit' has stopped. Copy the YAML from this page to keep it.");
  });
  if (response.ok) return response.json();
  throw Object.assign(new Error(await response.text()), { status: response.status });
}
