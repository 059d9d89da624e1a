import { html, svg } from "./dom.js";
import { duration, short } from "./format.js";

// ceiling is a round number at or above all points.
function ceiling(all) {
  const highest = Math.max(2, ...all.flatMap(({ points }) => points.map(([, y]) => y)));
  const unit = 10 ** Math.floor(Math.log10(highest));
  return unit * [1, 2, 4, 6, 8, 10].find((n) => n * unit >= highest);
}

function plot(all, top, label, gridLines) {
  const shapes = all.filter(({ points }) => points.length > 0).flatMap(({ tone, points }) => {
    const xy = points.map(([x, y]) => [(100 * x).toFixed(2), (100 - (100 * y) / top).toFixed(2)]);
    return [
      svg("polygon", { class: `area ${tone}`, points: [[xy[0][0], 100], ...xy, [100, 100]].join(" ") }),
      svg("polyline", { class: `line ${tone}`, points: xy.join(" ") }),
    ];
  });
  const grid = gridLines.map((y) => svg("line", { class: "grid", x1: 0, x2: 100, y1: y, y2: y }));
  return svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label }, ...grid, ...shapes);
}

export function chart(all, span, label) {
  const top = ceiling(all);
  const scale = (direction, texts) => html("div", { class: `scale ${direction}` }, ...texts.map((text) => html("span", {}, text)));
  return [
    scale("up", [top, top / 2, 0].map(short)),
    plot(all.toReversed(), top, label, [0, 50, 100]),
    scale("across", [`${duration(span)} ago`, "now"]),
  ];
}

export const spark = (series, label, text = "") => html("div", { class: "spark" }, plot([series], ceiling([series]), label, [100]), text);

// ring draws the log clockwise from its oldest record. The thicker an arc, the more of it is live.
export function ring(log) {
  const radius = 40, width = 16, each = 1 / log.arcs.length;
  const arc = (tone, from, length, thickness) => {
    const r = radius - (width - thickness) / 2;
    const around = 2 * Math.PI * r;
    const degrees = 360 * (log.tail / log.capacity + from) - 90;
    return svg("circle", {
      class: `arc ${tone}`, cx: 50, cy: 50, r, "stroke-width": thickness,
      "stroke-dasharray": `${length * around} ${around}`, transform: `rotate(${degrees} 50 50)`,
    });
  };
  const used = log.used / log.capacity;
  const live = log.arcs.flatMap((n, i) => {
    const length = Math.max(0.003, Math.min(each, used - i * each));
    const share = Math.min(1, n / (length * log.capacity));
    return n > 0 ? [arc("live", i * each, length + 0.001, Math.max(1.5, width * share))] : [];
  });
  const percent = (100 * log.live) / log.capacity;
  const text = percent > 0 && percent < 1 ? "<1%" : `${Math.round(percent)}%`;
  return svg("svg", { viewBox: "0 0 100 100", role: "img", "aria-label": `${text} of the ring is live` },
    arc("free", 0, 1, width), arc("garbage", 0, used, width), ...live,
    svg("text", { x: 50, y: 52, "font-size": 15, "font-weight": 700 }, text),
    svg("text", { x: 50, y: 63, "font-size": 8, opacity: 0.65 }, "live"));
}
