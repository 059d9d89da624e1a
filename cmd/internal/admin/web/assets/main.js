import { call } from "./api.js";
import { $, onClick, say, update } from "./dom.js";
import { actOnJob, openJob, showJob } from "./job.js";
import { offerServices, showJobs, turnPage } from "./list.js";
import { showOverview } from "./overview.js";

const maxServices = 100;
let services = [];
let refusal = { text: "", until: 0 }; // of a button, shown for a while

function showHealth(tone, word, problem) {
  $("health").className = `pill ${tone}`;
  update($("health"), word);
  say($("problem"), problem || (Date.now() < refusal.until ? refusal.text : ""));
}

async function refresh() {
  try {
    const status = await call(`status?limit=${maxServices}`);
    showOverview(status);
    offerServices((services = status.services.map(({ name }) => name)));
    if (status.not_ready) showHealth("warning", "Not ready", `Not ready: ${status.not_ready}`);
    else showHealth("done", "Ready");
    await showJobs(Date.parse(status.time));
    if ($("job").open) await showJob($("job-id").textContent);
  } catch (error) {
    showHealth("failed", error.code ? "Not ready" : "Unreachable", error.message);
  }
}

// then makes a handler that acts, and refreshes.
const then = (act) => async (value) => {
  try {
    await act(value);
  } catch (error) {
    refusal = { text: error.message, until: Date.now() + 8000 };
  }
  await refresh();
};

function filter(service, state) {
  offerServices(services, service);
  $("state").value = state;
  $("search").value = "";
  turnPage(0);
  $("filter").scrollIntoView({ block: "center", behavior: "smooth" });
}

function switchTheme() {
  const now = document.documentElement.dataset.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  localStorage.theme = document.documentElement.dataset.theme = now === "dark" ? "light" : "dark";
}

onClick(document, "pause", then((service) => call("services/pause", { service })));
onClick(document, "resume", then((service) => call("services/resume", { service })));
onClick(document, "service", then((service) => filter(service, "")));
onClick(document, "state", then((state) => filter("", state)));
onClick(document, "job", openJob);
$("filter").addEventListener("input", then(() => turnPage(0)));
$("filter").addEventListener("submit", (event) => event.preventDefault());
$("previous").addEventListener("click", then(() => turnPage(-1)));
$("next").addEventListener("click", then(() => turnPage(+1)));
$("job-retry").addEventListener("click", then(() => actOnJob("retry")));
$("job-cancel").addEventListener("click", then(() => actOnJob("cancel")));
$("job-close").addEventListener("click", () => $("job").close());
$("theme").addEventListener("click", switchTheme);
if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
