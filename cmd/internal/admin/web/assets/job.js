import { call } from "./api.js";
import { $, facts, html, pill, say, update } from "./dom.js";
import { bytes, count } from "./format.js";

const when = (time) => time && new Date(time).toLocaleString();
const hex = (base64) => Array.from(atob(base64), (c) => c.charCodeAt(0).toString(16).padStart(2, "0")).join(" ");

function attempts(job) {
  const limit = job.max_attempts ? ` of at most ${count(job.max_attempts)}` : "";
  return `${count(job.attempts)}${limit}${job.timeouts ? `; ${count(job.timeouts)} timed out` : ""}`;
}

// A job that reports only text has no bar. The percentage is rounded down, so that 100% means complete.
function progress({ fraction, text }) {
  if (!fraction && text) return text;
  return html("span", {}, html("progress", { value: fraction }), ` ${Math.floor(fraction * 100 + 1e-9)}% ${text}`);
}

const seconds = (n) => n && `${n}s`;
const afterShown = 5;

function obstacle({ turn, dependencies, first }) {
  if (turn) return "its turn in its group";
  if (!dependencies) return "the server to act on its dependencies, which have ended";
  return `job ${first}${dependencies > 1 ? ` and ${count(dependencies - 1)} more` : ""}`;
}

const after = (ids) => ids.slice(0, afterShown).join(", ") + (ids.length > afterShown ? ` and ${count(ids.length - afterShown)} more` : "");

function history(job) {
  if (!job.history?.length) return [];
  const row = (tag, cells) => html("tr", {}, ...cells.map((text) => html(tag, {}, text)));
  return [html("h3", {}, "History"), html("div", { class: "scroll" }, html("table", {},
    row("th", ["Attempt", "Started", "Took", "Worker", "Outcome", "Error"]),
    ...job.history.map((a) => row("td", [a.attempt, when(a.start), `${a.duration.toFixed(3)}s`, a.worker ?? "", a.outcome, a.error ?? ""]))))];
}

function body(job) {
  const name = job.state === "done" ? "Reply" : "Request";
  if (!job.body) return [html("h3", {}, `${name}: lost to damage`)];
  const { size, frame_count: frames, preview } = job.body;
  const shown = frames > preview.length ? `, of which these are the first ${preview.length}` : "";
  return [
    html("h3", {}, `${name}: ${bytes(size)}${frames > 1 ? ` in ${count(frames)} frames${shown}` : ""}`),
    ...preview.map((frame) => frame.size === 0
      ? html("pre", { class: "muted" }, "(empty)")
      : html("pre", {}, (frame.text ?? hex(frame.base64)) + (frame.cut ? " …" : ""))),
  ];
}

export async function showJob(id) {
  let job = null;
  try {
    job = await call(`jobs/${id}`);
  } catch (error) {
    say($("job-problem"), error.code === 404 ? "This job has been closed." : error.message);
  }
  if ($("job-id").textContent !== id) return;
  $("job-retry").hidden = job?.state !== "failed";
  $("job-cancel").hidden = !["pending", "scheduled", "running"].includes(job?.state);
  if (!job) return;
  update($("job-facts"), ...facts([
    ["Service", job.service], ["State", pill(job.state)], ["Progress", job.progress && progress(job.progress)],
    ["Waits for", job.waits_for && obstacle(job.waits_for)],
    ["Submitted", when(job.created)], ["Finished", when(job.finished)], ["Attempts", attempts(job)],
    ["Runs at", when(job.run_at)], ["Expires", when(job.expires)], ["Priority", job.priority], ["Key", job.key], ["Node", job.node],
    ["Backoff", seconds(job.backoff)], ["Max backoff", seconds(job.max_backoff)], ["Group", job.group],
    ...Object.entries(job.headers ?? {}).map(([name, value]) => ["Header", `${name}: ${value}`]),
    ["After", job.after && after(job.after)], ["Inputs", job.inputs && "yes"], ["If failed", job.if_failed],
  ].filter(([, value]) => value)));
  update($("job-texts"), ...(job.error ? [html("h3", {}, "Last error"), html("pre", {}, job.error)] : []), ...body(job), ...history(job));
}

export async function openJob(id) {
  update($("job-id"), id);
  update($("job-facts"));
  update($("job-texts"));
  say($("job-problem"), "");
  await showJob(id);
  $("job").showModal();
}

export async function actOnJob(action) {
  const id = $("job-id").textContent;
  try {
    const { changed } = await call(`jobs/${action}`, { ids: [id] });
    say($("job-problem"), changed ? "" : "Nothing was changed: the job is in no state for that.");
  } catch (error) {
    say($("job-problem"), error.message);
  }
}
