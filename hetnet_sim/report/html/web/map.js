// The sites on a map, each with its row of the table on hover.

const MOST_LARGE_DOTS = 64;
const MOST_NAMED_HUBS = 16;

function columns(points) {
  return { x: points.map((point) => point[0]), y: points.map((point) => point[1]) };
}

// Many shapes as one trace, with gaps between them.
function outlines(shapes, style) {
  const points = shapes.flatMap((shape) => [...shape, [null, null]]);
  return { ...columns(points), mode: "lines", hoverinfo: "skip", showlegend: false, ...style };
}

function siteTraces(data, policy) {
  const size = policy.places.length > MOST_LARGE_DOTS ? (innerWidth < 600 ? 6 : 9) : 14;
  const dots = (wanted) => {
    const kept = (values) => values.filter((_, site) => wanted(policy.shades[site]));
    const text = kept(policy.cards).map((lines) => lines.map(asText).join("<br>"));
    return [{ ...columns(kept(policy.places)), text, mode: "markers", hoverinfo: "text" }, kept];
  };
  const [idle] = dots((shade) => shade === null);
  const [known, kept] = dots((shade) => shade !== null);
  const colorbar = {
    title: { text: data.shade, side: "top" }, orientation: "h", thickness: 10, y: 1, ypad: 4,
  };
  const scale = { color: kept(policy.shades), colorscale: "Viridis", cmin: 0, cmax: data.top };
  const line = { color: "black", width: 0.7 };
  return [
    { ...idle, name: "SAP without demand", marker: { size, line, color: "white" } },
    { ...known, name: "SAP", showlegend: false, marker: { size, line, colorbar, ...scale } },
  ];
}

function mapTraces(data, policy) {
  const { hub, grey } = data.colours;
  const points = { mode: "markers", hoverinfo: "skip" };
  const named = { mode: "markers+text", textposition: "top right", textfont: { color: hub } };
  return [
    ...data.buildings.map((shade) => outlines(shade.outlines, {
      name: shade.name, showlegend: true, fill: "toself", fillcolor: shade.colour, line: { width: 0 },
    })),
    ...data.links.map(({ name, colour, dashed, lines }) => outlines(lines, {
      name, showlegend: true,
      line: { color: colour, width: dashed ? 0.8 : 1.3, dash: dashed ? "4px,3px" : "solid" },
    })),
    outlines(data.cells, { line: { color: grey, width: 1, dash: "dot" } }),
    outlines(data.sectors, { fill: "toself", fillcolor: hub, opacity: 0.3, line: { width: 0 } }),
    outlines(data.attachments, {
      name: data.attachment, showlegend: true, line: { color: grey, width: 0.6 },
    }),
    { ...columns(data.users), ...points, name: data.userLabels[0], marker: { size: 3, color: grey } },
    {
      ...columns(data.macroUsers), ...points, name: data.userLabels[1],
      marker: { symbol: "x", size: 5, color: hub },
    },
    {
      ...columns(data.hubs), ...points, name: "Hub", hoverinfo: "text",
      text: data.hubs.map((_, number) => `Hub ${number}`),
      ...(data.hubs.length > 1 && data.hubs.length <= MOST_NAMED_HUBS && named),
      marker: { symbol: "triangle-up", size: data.hubs.length > 1 ? 11 : 15, color: hub },
    },
    ...siteTraces(data, policy),
  ].filter((trace) => trace.x.length);
}

async function startMap(chart) {
  const data = JSON.parse(await unpackedText("map"));
  const axis = (text) => ({ ...AXIS, title: { text }, tickangle: 0, nticks: 7 });
  const draw = () => {
    const layout = {
      ...baseLayout(),
      uirevision: "kept",
      showlegend: true,
      hovermode: "closest",
      xaxis: axis(data.axes[0]),
      yaxis: { ...axis(data.axes[1]), scaleanchor: "x" },
    };
    const policy = data.policies[frame.menu.selectedIndex];
    return Plotly.react(frame.plot, mapTraces(data, policy), layout, CONFIG);
  };
  const frame = new Frame(chart, data.policies, draw);
  const zoom = (factor) => {
    const scaled = ({ range: [low, high] }) =>
      [-1, 1].map((side) => (low + high + side * factor * (high - low)) / 2);
    const { xaxis, yaxis } = frame.plot.layout;
    // Once zoomed in, a finger has to move the map.
    const dragmode = TOUCH ? "pan" : "zoom";
    Plotly.relayout(frame.plot, { "xaxis.range": scaled(xaxis), "yaxis.range": scaled(yaxis), dragmode });
  };
  frame.button("+", "Zoom in", () => zoom(0.5));
  frame.button("−", "Zoom out", () => zoom(2));
  frame.button("All", "Show all", () => {
    const { dragmode } = baseLayout();
    Plotly.relayout(frame.plot, { "xaxis.autorange": true, "yaxis.autorange": true, dragmode });
  });
  frame.plot.style.height = `${Math.min(chart.clientWidth + 110, 680)}px`;
  frame.status.textContent = TOUCH
    ? "Tap a site for its results."
    : "Point at a site for its results, and drag to zoom.";
  await draw();
}
