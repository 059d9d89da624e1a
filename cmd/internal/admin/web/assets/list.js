import { call } from "./api.js";
import { $, html, pill, say, update } from "./dom.js";
import { count, duration } from "./format.js";

const pageSize = 15;
let cursors = [""]; // of the pages up to the one shown
let next = "";
let asked = 0;

export function turnPage(step) {
  if (step > 0 && next) cursors.push(next);
  if (step < 0 && cursors.length > 1) cursors.pop();
  if (step === 0) cursors = [""];
  next = "";
}

// offerServices keeps the one that is chosen, even if its last job has gone.
export function offerServices(names, chosen = $("service").value) {
  const all = [...new Set([...names, chosen])].filter(Boolean);
  update($("service"), html("option", { value: "" }, "All services"), ...all.map((name) => html("option", { value: name }, name)));
  $("service").value = chosen;
}

async function find(id) {
  if (!/^[0-9a-f]{32}$/i.test(id)) return { jobs: [], why: "A UUID has 32 hex digits." };
  try {
    return { jobs: [await call(`jobs/${id}`)] };
  } catch (error) {
    if (error.code !== 404) throw error;
    return { jobs: [], why: "No job has this UUID. It may have been closed." };
  }
}

async function list() {
  const [service, state] = [$("service").value, $("state").value];
  const page = await call(`jobs?${new URLSearchParams({ service, state, after: cursors.at(-1), limit: pageSize })}`);
  const none = service || state ? "No job matches." : "There are no jobs. A job is listed from its submit until it is closed.";
  return { ...page, why: cursors.length > 1 ? "The jobs of this page have gone." : none };
}

export async function showJobs(now) {
  const sought = $("search").value.trim();
  const question = ++asked;
  const page = await (sought ? find(sought.replaceAll("-", "")) : list());
  if (question !== asked) return;
  next = page.next ?? "";
  $("jobs").hidden = page.jobs.length === 0;
  say($("no-jobs"), page.jobs.length === 0 ? page.why : "");
  $("pages").hidden = Boolean(sought) || (!next && cursors.length === 1);
  $("previous").disabled = cursors.length === 1;
  $("next").disabled = !next;
  update($("jobs").tBodies[0], ...page.jobs.map((job) => html("tr", {},
    html("td", {}, html("button", { type: "button", class: "link id", "data-job": job.id }, job.id)),
    html("td", { class: "name" }, job.service),
    html("td", {}, pill(job.state)),
    html("td", { class: "n" }, duration((now - Date.parse(job.created)) / 1000)),
    html("td", { class: "n" }, count(job.attempts)),
    html("td", { class: "error" }, job.error ?? ""))));
}
