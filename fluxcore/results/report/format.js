// Numbers and units as text, and elements that hold only text.

const byId = (id) => document.getElementById(id);

function element(tag, attributes = {}, ...children) {
  const svg = ["line", "path", "circle", "rect", "text"].includes(tag);
  const made = svg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function number(value, digits = 3) {
  const precision =
    Math.abs(value) >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en", precision).replace("-", "−");
}

/** Only none is 0 %, and only all is 100 %. */
function percent(share) {
  if (share > 0 && share < 0.001) return "< 0.1 %";
  if (share < 1 && share > 0.999) return "> 99.9 %";
  return `${(100 * share).toFixed((share > 0 && share < 0.1) || (share > 0.99 && share < 1) ? 1 : 0)} %`;
}

/** "g C m-2 d-1" with raised powers. A pure number has no unit. */
function unitText(unit) {
  const raised = (power) => [...power].map((sign) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)]).join("");
  return unit === "1" ? "" : unit.replace(/([a-zA-Z])(-?\d+)/g, (_, base, power) => base + raised(power));
}

const flagText = (name) => name.replaceAll("_", " ").replace(/\bqa\b/, "QA");

/** The largest of 1, 2 or 5 times a power of ten that is at most `limit`. */
function roundBelow(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((factor) => factor * power <= limit) ?? 1);
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
