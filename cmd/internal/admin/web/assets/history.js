// The charts show what this page has seen since it was opened.

const longest = 300; // seconds
const shortest = 30;
const smoothing = 4; // samples that a rate is taken over

export class History {
  samples = [];

  add(time, counts) {
    const last = this.samples.at(-1);
    const flow = counts.flow ?? { submitted: 0, done: 0, failed: 0 };
    if (last && time - last.time < 0.5) return; // too short for a rate
    // After a restart the counters are lower.
    const base = this.samples.at(-smoothing) ?? this.samples[0];
    const rate = (name) => (base ? Math.max(0, flow[name] - base.flow[name]) / (time - base.time) : null);
    this.samples.push({
      time,
      flow,
      depth: { pending: counts.pending, scheduled: counts.scheduled, running: counts.running, all: counts.pending + counts.scheduled + counts.running },
      rate: { submitted: rate("submitted"), done: rate("done"), failed: rate("failed") },
    });
    this.samples = this.samples.filter((sample) => sample.time >= time - longest);
  }

  // span is how many seconds a chart covers.
  get span() {
    return Math.max(shortest, this.samples.at(-1).time - this.samples[0].time);
  }

  // series returns points whose x runs up to 1, which is now.
  series(kind, name, tone = name) {
    const now = this.samples.at(-1).time;
    const points = this.samples.map((sample) => [1 - (now - sample.time) / this.span, sample[kind][name]]);
    return { tone, points: points.filter(([, y]) => y !== null) };
  }
}
