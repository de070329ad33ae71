// Puts each chart in the place of its pictures. Where one fails, they stay.

async function startChart(name, start) {
  const figure = document.getElementById(`${name}-figure`);
  if (!figure) return;
  const chart = Object.assign(document.createElement("div"), { className: "chart" });
  figure.prepend(chart);
  try {
    await start(chart);
  } catch (error) {
    chart.remove();
    console.error(error);
  }
}

(async () => {
  // The page's security policy knows the library by its hash, so no other text could run here.
  element(document.head, "script", { textContent: await unpackedText("library") });
  await startChart("timeline", startTimeline);
  await startChart("map", startMap);
  document.body.dataset.charts = "ready";
})();
