// What the charts share. The files of this folder run as one script.
"use strict";

// A finger that drags must scroll the page, so touch screens zoom by the buttons.
const TOUCH = matchMedia("(pointer: coarse)").matches;
// Plotly takes one tap for a double click, which would undo the zoom.
const CONFIG = {
  displayModeBar: false, responsive: true, showTips: false, typesetMath: false,
  doubleClick: TOUCH ? false : "autosize",
};
const AXIS = { gridcolor: "#E4E4E4", zeroline: false, automargin: true, exponentformat: "none" };

function embedded(name) {
  return document.getElementById(`${name}-data`).textContent;
}

async function unpacked(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackedText(name) {
  return new TextDecoder().decode(await unpacked(embedded(name)));
}

// Plotly reads tags and entities in any text. It reads %{x} in templates, so the charts use none.
function asText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function grouped(number, digits = 0) {
  return number.toLocaleString("en-US", { maximumFractionDigits: Math.min(digits, 20) });
}

function element(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function baseLayout() {
  return {
    font: { family: "system-ui, sans-serif", size: 13, color: "#1a1a1a" },
    margin: { l: 50, r: 10, t: 10, b: 45 },
    dragmode: TOUCH ? false : "zoom",
    hoverlabel: { bgcolor: "white", bordercolor: "#707070", font: { color: "#1a1a1a" }, align: "left" },
    legend: { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", font: { size: 12 } },
  };
}

// A menu of policies and some buttons, above a plot and a line of text.
class Frame {
  constructor(chart, policies, redraw) {
    this.controls = element(chart, "div", { className: "controls" });
    this.menu = element(this.controls, "select", { onchange: redraw, ariaLabel: "Policy" });
    for (const policy of policies) element(this.menu, "option", { textContent: policy.name });
    this.plot = element(chart, "div", { className: "plot" });
    this.status = element(chart, "p", { className: "status" });
  }

  button(sign, title, onclick) {
    element(this.controls, "button", { textContent: sign, title, ariaLabel: title, onclick });
  }
}
