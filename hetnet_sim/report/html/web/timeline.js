// Throughput over time. Each zoom averages the stored windows afresh, as finely as there is room.

const PIXELS_PER_BIN = 3;
const FEWEST_WINDOWS = 8;
const WEEK_OF_HOURS = 180; // bins, with some to spare for windows that events cut

// The whole numbers of one series, from its planes of bytes, lowest first.
function counts(planes, length) {
  const values = new Uint32Array(length);
  for (let start = 0, weight = 1; start < planes.length; start += length, weight *= 256) {
    for (let i = 0; i < length; i++) values[i] += planes[start + i] * weight;
  }
  return values;
}

class Timeline {
  constructor(chart, data, planes) {
    this.data = data;
    this.axis = new TimeAxis(data.axis);
    this.clock = data.span ? new SpanClock(data, this.axis) : new SlotClock(data);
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
    const { first, end } = this.data;
    plot.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      this.show(...plot.layout.xaxis.range.map((place) => this.clock.slot(this.axis.seconds(place))));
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
    if (this.data.span) {
      // A view starts and ends with whole windows.
      this.from = this.slotOf(Math.round((this.from - first) / window));
      this.to = this.slotOf(Math.round((this.to - first) / window));
    }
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
    const length = (from, to) => this.clock.seconds(to) - this.clock.seconds(from);
    return bins.map(({ low, high, from, to }) => {
      let sum = 0;
      for (let i = low; i < high; i++) sum += values[i] * length(this.slotOf(i), this.slotOf(i + 1));
      return (sum * step) / length(from, to);
    });
  }

  card(bin, index, policy, rates, solves) {
    const { from, to } = bin;
    const lines = this.data.lines.map(([label], line) => {
      const { step } = policy.rates[line];
      const digits = step ? Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0) : 0;
      return `${label}: ${grouped(rates[line][index], digits)} Mbit/s`;
    });
    if (!this.data.span) lines.push(`Solves: ${grouped(solves[index])}`);
    return [this.clock.period(from, to), ...lines].join("<br>");
  }

  traces(policy, bins, rates) {
    const place = (slot) => this.axis.place(this.clock.seconds(slot));
    const edges = [...bins.map((bin) => bin.from), bins.at(-1).to].map(place);
    const middles = bins.map((bin) => place((bin.from + bin.to) / 2));
    const stored = this.series[policy.solves.at];
    const solves = bins.map(({ low, high }) => stored.subarray(low, high).reduce((a, b) => a + b, 0));
    const ticks = middles.filter((_, index) => solves[index]);
    const lines = this.data.lines.map(([name, color, width], line) => ({
      name, x: edges, y: [...rates[line], rates[line].at(-1)], mode: "lines", hoverinfo: "skip",
      line: { color, width: 1.6 * width, shape: "hv" },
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
    const second = this.axis.traffic ? [{ x: [null], y: [null], xaxis: "x2", showlegend: false }] : [];
    return [...lines, ...(this.data.span ? [] : [marks]), cards, ...second];
  }

  layout() {
    const { warmup, span } = this.data;
    const { traffic } = this.axis;
    const range = [this.from, this.to].map((slot) => this.clock.seconds(slot));
    const time = this.axis.layout(...range, this.frame.plot.clientWidth);
    const layout = {
      ...baseLayout(),
      hovermode: "x",
      hoverdistance: -1,
      xaxis: { ...AXIS, ...time, anchor: span ? "y" : "y2", tickangle: 0 },
      yaxis: {
        ...AXIS, title: { text: "Throughput (Mbit/s)" }, rangemode: "tozero", fixedrange: true,
        domain: [span ? 0 : 0.07, 1],
      },
      yaxis2: { visible: false, fixedrange: true, domain: [0, 0.06], range: [-1, 1] },
    };
    if (warmup > this.from) {
      layout.shapes = [{
        type: "rect", x0: this.axis.place(0), x1: this.axis.place(this.clock.seconds(warmup)),
        yref: "paper", y0: 0, y1: 1, layer: "below",
        fillcolor: "#EEEEEE", line: { width: 0 }, name: "Warm-up", showlegend: true,
      }];
    }
    if (traffic) {
      layout.xaxis2 = {
        ...AXIS, overlaying: "x", side: "top", showgrid: false, tickangle: 0,
        title: { text: traffic.label }, range: range.map((seconds) => seconds / traffic.unitSeconds),
      };
    }
    return layout;
  }

  describe(policy, merge) {
    const { clock } = this;
    const error = Math.max(...policy.rates.map((rate) => rate.step)) / 2;
    const how = TOUCH ? "Tap for the results." : "Drag to zoom, and double-click to go back.";
    return `${clock.period(this.from, this.to)}, as ${clock.means(merge)}. ` +
      `Stored rates are within ${grouped(error, 12)} Mbit/s. ${clock.finest()} ${how}`;
  }

  async draw() {
    const { plot, menu, status } = this.frame;
    const policy = this.data.policies[menu.selectedIndex];
    const room = Math.max(plot.clientWidth / PIXELS_PER_BIN, this.data.span ? WEEK_OF_HOURS : 50);
    const merge = this.clock.merge((this.to - this.from) / this.data.window / room);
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
