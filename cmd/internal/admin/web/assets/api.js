// call GETs a path, or POSTs a body to it. A failure has the HTTP status as its code.
export async function call(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  // A page opened with a password in its address may not fetch relative to that.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  let response;
  try {
    response = await fetch(url, { ...(body && post), signal: AbortSignal.timeout(15000) });
  } catch {
    throw new Error("The server does not answer. What you see is the last that it said.");
  }
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw Object.assign(new Error(answer.error), { code: response.status });
  return answer;
}
