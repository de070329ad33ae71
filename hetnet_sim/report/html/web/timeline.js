// Throughput over time. Each zoom averages the stored windows afresh, as finely as there is room.

const PIXELS_PER_BIN = 3;
const FEWEST_WINDOWS = 8;

// The whole numbers of one series, from its planes of bytes, lowest first.
function counts(planes, length) {
  const values = new Uint32Array(length);
  for (let start = 0, weight = 1; start < planes.length; start += length, weight *= 256) {
    for (let i = 0; i < length; i++) values[i] += planes[start + i] * weight;
  }
  return values;
}

function roundedUp(least) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

class Timeline {
  constructor(chart, data, planes) {
    this.data = data;
    this.windows = Math.ceil((data.end - data.first) / data.window);
    this.series = planes.map((each) => counts(each, this.windows));
    [this.from, this.to] = [data.first, data.end]; // in slots
    this.frame = new Frame(chart, data.policies, () => this.draw());
    this.frame.button("+", "Zoom in", () => this.move(0.25, 0));
    this.frame.button("−", "Zoom out", () => this.move(4, 0));
    this.frame.button("←", "Earlier", () => this.move(1, -0.5));
    this.frame.button("→", "Later", () => this.move(1, 0.5));
    this.frame.button("All", "Show all", () => this.show(data.first, data.end));
    this.frame.plot.style.height = "420px";
  }

  async start() {
    await this.draw();
    const { plot } = this.frame;
    const { first, end, slotSeconds } = this.data;
    plot.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      this.show(...plot.layout.xaxis.range.map((seconds) => seconds / slotSeconds));
    });
    if (!TOUCH) plot.on("plotly_doubleclick", () => this.show(first, end));
  }

  move(factor, shift) {
    const span = this.to - this.from;
    const middle = this.from + span * (0.5 + shift);
    this.show(middle - (span * factor) / 2, middle + (span * factor) / 2);
  }

  show(from, to) {
    const { first, end, window } = this.data;
    const span = Math.min(Math.max(Math.round(to - from), FEWEST_WINDOWS * window), end - first);
    this.from = Math.min(Math.max(Math.round((from + to - span) / 2), first), end - span);
    this.to = this.from + span;
    return this.draw();
  }

  // The first slot of a stored window; the last window may be short.
  slotOf(index) {
    return Math.min(this.data.first + index * this.data.window, this.data.end);
  }

  // Runs of `merge` stored windows that cover the view.
  bins(merge) {
    const size = merge * this.data.window;
    const bins = [];
    let low = Math.floor((this.from - this.data.first) / size) * merge;
    for (; this.slotOf(low) < this.to; low += merge) {
      const high = Math.min(low + merge, this.windows);
      bins.push({ low, high, from: this.slotOf(low), to: this.slotOf(high) });
    }
    return bins;
  }

  means({ at, step }, bins) {
    const values = this.series[at];
    return bins.map(({ low, high, from, to }) => {
      let sum = 0;
      for (let i = low; i < high; i++) sum += values[i] * (this.slotOf(i + 1) - this.slotOf(i));
      return (sum * step) / (to - from);
    });
  }

  card(bin, index, policy, rates, solves) {
    const { from, to } = bin;
    const lines = this.data.lines.map(([label], line) => {
      const { step } = policy.rates[line];
      const digits = step ? Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0) : 0;
      return `${label}: ${grouped(rates[line][index], digits)} Mbit/s`;
    });
    const slots = to - from > 1 ? `Slots ${grouped(from)} to ${grouped(to - 1)}` : `Slot ${grouped(from)}`;
    return [slots, ...lines, `Solves: ${grouped(solves[index])}`].join("<br>");
  }

  traces(policy, bins, rates) {
    const seconds = (slot) => slot * this.data.slotSeconds;
    const edges = [...bins.map((bin) => bin.from), bins.at(-1).to].map(seconds);
    const middles = bins.map((bin) => seconds((bin.from + bin.to) / 2));
    const stored = this.series[policy.solves.at];
    const solves = bins.map(({ low, high }) => stored.subarray(low, high).reduce((a, b) => a + b, 0));
    const ticks = middles.filter((_, index) => solves[index]);
    const lines = this.data.lines.map(([name, color, width], line) => ({
      name, x: edges, y: [...rates[line], rates[line].at(-1)], mode: "lines", hoverinfo: "skip",
      line: { color, width: 1.3 * width, shape: "hv" },
    }));
    const marks = {
      name: "SAP admission solve", x: ticks, y: ticks.map(() => 0), yaxis: "y2", mode: "markers",
      marker: { symbol: "line-ns", size: 8, line: { color: "black", width: 1 } }, hoverinfo: "skip",
    };
    const cards = {
      x: middles, y: rates[0], mode: "none", showlegend: false,
      hoverinfo: "text", text: bins.map((bin, index) => this.card(bin, index, policy, rates, solves)),
    };
    // The second time axis is drawn only if a trace is on it.
    const clock = this.data.clock ? [{ x: [null], y: [null], xaxis: "x2", showlegend: false }] : [];
    return [...lines, marks, cards, ...clock];
  }

  layout() {
    const { slotSeconds, warmup, clock } = this.data;
    const range = [this.from * slotSeconds, this.to * slotSeconds];
    const layout = {
      ...baseLayout(),
      hovermode: "x",
      hoverdistance: -1,
      xaxis: { ...AXIS, range, title: { text: "Time (s)" }, anchor: "y2", tickangle: 0 },
      yaxis: {
        ...AXIS, title: { text: "Throughput (Mbit/s)" }, rangemode: "tozero", fixedrange: true,
        domain: [0.07, 1],
      },
      yaxis2: { visible: false, fixedrange: true, domain: [0, 0.06], range: [-1, 1] },
    };
    if (warmup > this.from) {
      layout.shapes = [{
        type: "rect", x0: 0, x1: warmup * slotSeconds, yref: "paper", y0: 0, y1: 1, layer: "below",
        fillcolor: "#EEEEEE", line: { width: 0 }, name: "Warm-up", showlegend: true,
      }];
    }
    if (clock) {
      layout.xaxis2 = {
        ...AXIS, overlaying: "x", side: "top", showgrid: false, tickangle: 0,
        title: { text: clock[0] }, range: range.map((seconds) => seconds * clock[1]),
      };
    }
    return layout;
  }

  describe(policy, merge) {
    const { window } = this.data;
    const size = merge * window;
    const error = Math.max(...policy.rates.map((rate) => rate.step)) / 2;
    const shown = size > 1 ? `means over ${grouped(size)} slots` : "single slots";
    const finest = window > 1
      ? `The page holds means over ${grouped(window)} slots; for single slots, write the report with --time FROM:TO.`
      : "";
    const how = TOUCH ? "Tap for the results." : "Drag to zoom, and double-click to go back.";
    return `Slots ${grouped(this.from)} to ${grouped(this.to - 1)}, as ${shown}. ` +
      `Stored rates are within ${grouped(error, 12)} Mbit/s. ${finest} ${how}`;
  }

  async draw() {
    const { plot, menu, status } = this.frame;
    const policy = this.data.policies[menu.selectedIndex];
    const room = Math.max(plot.clientWidth / PIXELS_PER_BIN, 50);
    const merge = roundedUp((this.to - this.from) / this.data.window / room);
    const bins = this.bins(merge);
    const rates = policy.rates.map((rate) => this.means(rate, bins));
    const traces = this.traces(policy, bins, rates);
    plot.data?.forEach((old, index) => (traces[index].visible = old.visible ?? true));
    await Plotly.react(plot, traces, this.layout(), { ...CONFIG, doubleClick: false });
    status.textContent = this.describe(policy, merge);
  }
}

async function startTimeline(chart) {
  const data = JSON.parse(embedded("timeline"));
  await new Timeline(chart, data, await Promise.all(data.series.map(unpacked))).start();
}
