// Where a drop's slots lie in time, and how that time reads on an axis and in words.

const DAY = 86400; // seconds
const PIXELS_PER_TICK = 70;
const FEWEST_UNITS = 4; // in a view whose ticks are whole units

// The least of 1, 2, 5, 10 and so on that is at least this.
function roundedUp(least) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

function durationText(seconds) {
  const units = [["days", DAY], ["h", 3600], ["min", 60]];
  const [unit, length] = units.find(([, each]) => seconds >= each) ?? ["s", 1];
  return `${grouped(seconds / length, 3)} ${unit}`.replace(/^1 days/, "1 day");
}

// Plotly's dates have no time zone, and leave out the parts at their end that are zero.
function dateSeconds(text) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text.split(/[-T :]/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) / 1000 + second;
}

function isoText(seconds) {
  return new Date(Math.round(seconds * 1000)).toISOString().slice(0, 23).replace("T", " ");
}

// An axis in seconds, minutes, hours, days or dates.
class TimeAxis {
  constructor(axis) {
    Object.assign(this, axis);
    this.origin = axis.startDate ? dateSeconds(axis.startDate) : 0;
  }

  place(seconds) {
    return this.startDate ? isoText(this.origin + seconds) : seconds / this.unitSeconds;
  }

  seconds(place) {
    return this.startDate ? dateSeconds(place) - this.origin : place * this.unitSeconds;
  }

  // As "2024-03-04 06:00", "day 3, 06:00", "06:00" or "90 s".
  text(seconds) {
    const iso = isoText(this.origin + seconds).replace(/(:00)?\.000$/, "");
    if (this.startDate) return iso;
    if (this.unit === "s") return `${grouped(seconds, 6)} s`;
    const day = Math.floor((seconds + 1e-3) / DAY);
    return (day || this.unit === "days" ? `day ${day}, ` : "") + iso.slice(11);
  }

  // Plotly's own ticks would fall on every fifth hour, or on tenths of a day.
  layout(from, to, pixels) {
    const layout = { range: [this.place(from), this.place(to)], title: { text: this.label } };
    if (this.startDate) return { ...layout, type: "date" };
    let least = (to - from) / Math.max(pixels / PIXELS_PER_TICK, 2);
    if (to - from >= FEWEST_UNITS * this.unitSeconds) least = Math.max(least, this.unitSeconds);
    if (this.unit === "s" || least < this.tickSteps[0] / 4) return { ...layout, tickmode: "auto" };
    const step = this.tickSteps.find((each) => each >= least) ?? this.tickSteps.at(-1);
    const ticks = [];
    for (let tick = Math.ceil(from / step) * step; tick <= to; tick += step) ticks.push(tick);
    const inUnits = step >= this.unitSeconds;
    const text = (tick) => (inUnits ? grouped(this.place(tick)) : this.text(tick).replace(", ", "<br>"));
    const tickvals = ticks.map((tick) => this.place(tick));
    return { ...layout, tickmode: "array", tickvals, ticktext: ticks.map(text) };
  }
}

// A drop in which every slot is simulated.
class SlotClock {
  constructor(data) {
    this.data = data;
  }

  seconds(slot) {
    return slot * this.data.slotSeconds;
  }

  slot(seconds) {
    return seconds / this.data.slotSeconds;
  }

  // How many stored windows to merge, given the least that fit.
  merge(least) {
    return roundedUp(least);
  }

  period(from, to) {
    return to - from > 1 ? `Slots ${grouped(from)} to ${grouped(to - 1)}` : `Slot ${grouped(from)}`;
  }

  means(merge) {
    const size = merge * this.data.window;
    return size > 1 ? `means over ${grouped(size)} slots` : "single slots";
  }

  finest() {
    if (this.data.window === 1) return "";
    return `The page holds ${this.means(1)}; for single slots, write the report with --time FROM:TO.`;
  }
}

// A drop that samples a span. Its windows may differ in length, as events cut them.
class SpanClock {
  constructor(data, axis) {
    this.data = data;
    this.axis = axis;
    this.edges = [data.span.start];
    for (const [length, count] of data.span.lengths) {
      const start = this.edges.at(-1);
      for (let i = 1; i <= count; i++) this.edges.push(start + i * length);
    }
    this.usualLength = data.span.lengths.reduce((most, each) => (each[1] > most[1] ? each : most))[0];
  }

  seconds(slot) {
    const { first, end, window } = this.data;
    if (slot >= end) return this.edges.at(-1);
    const index = Math.floor((slot - first) / window);
    const start = first + index * window;
    const share = (slot - start) / Math.min(window, end - start);
    return this.edges[index] + share * (this.edges[index + 1] - this.edges[index]);
  }

  slot(seconds) {
    const following = this.edges.findIndex((edge) => edge > seconds);
    if (following <= 0) return following ? this.data.end : this.data.first;
    const [start, end] = this.edges.slice(following - 1, following + 1);
    return this.data.first + (following - 1 + (seconds - start) / (end - start)) * this.data.window;
  }

  // An equal part of a day, a day or whole weeks, so that the means do not beat with the load.
  merge(least) {
    const perDay = Math.max(Math.round(DAY / this.usualLength), 24);
    for (let count = Math.max(Math.ceil(least), 1); count < perDay; count++) {
      if (perDay % count === 0) return count;
    }
    const days = Math.ceil(least / perDay);
    return perDay * (days > 1 ? 7 * Math.ceil(days / 7) : days);
  }

  period(from, to) {
    return `From ${this.axis.text(this.seconds(from))} to ${this.axis.text(this.seconds(to))}`;
  }

  means(merge) {
    return `means over ${durationText(merge * this.usualLength)}`;
  }

  finest() {
    return "";
  }
}
