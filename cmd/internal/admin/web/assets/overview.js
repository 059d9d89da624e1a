import { chart, ring, spark } from "./charts.js";
import { $, facts, html, pill, say, update } from "./dom.js";
import { bytes, count, duration, short } from "./format.js";
import { History } from "./history.js";

const states = ["pending", "scheduled", "running", "done", "failed"];
const total = new History();
let histories = new Map();

const key = (tone, text = tone) => html("span", { class: `key ${tone}` }, text);

export function showOverview(status) {
  const time = Date.parse(status.time) / 1000;
  total.add(time, status.total);
  histories = new Map(status.services.map(({ name }) => [name, histories.get(name) ?? new History()]));
  for (const service of status.services) histories.get(service.name).add(time, service);

  update($("version"), status.version);
  update($("totals"), ...states.map((state) =>
    html("button", { type: "button", "data-state": state }, key(state), html("strong", {}, count(status.total[state])))));
  showChart("depth", "depth", ["pending", "scheduled", "running"], "Jobs without an outcome");
  showChart("flow", "rate", ["submitted", "done", "failed"], "Jobs a second");
  $("ring-card").hidden = Boolean(status.cluster);
  $("cluster-card").hidden = !status.cluster;
  if (status.cluster) showCluster(status.cluster, status.log);
  else showRing(status.log);

  $("services").hidden = status.services.length === 0;
  $("no-services").hidden = status.services.length > 0;
  say($("omitted"), status.omitted > 0 ? `and ${count(status.omitted)} more with fewer jobs` : "");
  update($("services").tBodies[0], ...status.services.map(serviceRow));
}

function showChart(id, kind, names, label) {
  update($(`${id}-legend`), ...names.map((name) => key(name)));
  update($(`${id}-chart`), ...chart(names.map((name) => total.series(kind, name)), total.span, label));
}

function showRing(log) {
  update($("ring"), ring(log));
  update($("ring-size"), bytes(log.size) + (log.max_size > log.size ? `, can grow to ${bytes(log.max_size)}` : ""));
  update($("ring-legend"), ...facts([
    [key("live"), bytes(log.live)],
    [key("garbage", "reclaimable"), bytes(log.used - log.live)],
    [key("free"), bytes(log.capacity - log.used)],
  ]));
}

function showCluster({ node, nodes, streams }, log) {
  update($("cluster-size"), `${bytes(log.live)} of ${bytes(log.max_size)}`);
  const tone = ({ available, current, replicas }) => (!available ? "failed" : current < replicas ? "scheduled" : "done");
  update($("cluster"), ...facts([
    ...streams.map((s) => [key(tone(s), s.name), s.available ? `${s.current} of ${s.replicas} replicas${s.leader && `, led by ${s.leader}`}` : "no quorum"]),
    ...nodes.map((name) => [name === node ? "this node" : "node", name]),
  ]));
}

function serviceRow(service) {
  const history = histories.get(service.name);
  const number = (n, text = count(n)) => html("td", { class: n ? "n" : "n zero" }, text);
  const name = html("td", { class: "name" }, html("button", { type: "button", class: "link", "data-service": service.name }, service.name));
  if (service.trouble) {
    name.append(pill(service.trouble === "paused" ? "warning" : "failed", service.trouble));
    name.lastChild.title = service.last_error ?? "";
  }
  if (service.waiting > 0) name.append(" ", html("span", { class: "muted" }, `${count(service.waiting)} waiting for other jobs`));
  if (service.keys > 0) name.append(" ", html("span", { class: "muted" }, `${count(service.keys)} remembered keys`));
  const [toggle, label] = service.paused ? ["data-resume", "Resume"] : ["data-pause", "Pause"];
  return html("tr", {},
    name,
    service.workers === null ? number(+service.present, service.present ? "some" : "–") : number(service.workers),
    ...states.map((state) => number(service[state])),
    number(service.oldest_age, service.oldest_age ? duration(service.oldest_age) : "–"),
    html("td", {}, spark(history.series("depth", "all", "pending"), "Depth")),
    html("td", {}, spark(history.series("rate", "done"), "Done a second", short(history.samples.at(-1).rate.done ?? 0))),
    html("td", { class: "n" }, html("button", { type: "button", [toggle]: service.name }, label)));
}
