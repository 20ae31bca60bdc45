// Loads a map's cells when they are wanted, and colours them.

const KEPT_LAYERS = 12;
const requests = new Map();
const delivered = new Map();
window.fluxcoreLayer = (layer) => delivered.set(layer.path, layer);

function loadLayer(path) {
  const request = requests.get(path) ?? runScript(path).then(unpack);
  requests.delete(path);
  requests.set(path, request);
  if (requests.size > KEPT_LAYERS) requests.delete(requests.keys().next().value);
  request.catch(() => requests.delete(path));
  return request;
}

function runScript(path) {
  return new Promise((resolve, reject) => {
    const script = element("script", { src: path });
    script.onload = script.onerror = () => {
      if (delivered.has(path)) resolve(delivered.get(path));
      else reject(new Error(`${path} is missing. Keep the report folder beside this page.`));
      delivered.delete(path);
      script.remove();
    };
    document.head.append(script);
  });
}

async function unpack(layer) {
  if (!layer.codes) return layer; // the series of some fields
  const text = atob(layer.codes);
  const packed = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const cells = bytes.length / 2;
  return { ...layer, codes: new Uint16Array(cells).map((_, i) => bytes[i] | (bytes[cells + i] << 8)) };
}

const valueOf = (layer, code) => layer.low + (code - 1) * layer.step;

/** The 2nd and 98th percentiles, or null for an empty map. */
function bulkOf(layer) {
  const counts = new Uint32Array(2 ** 16);
  for (const code of layer.codes) counts[code]++;
  const valid = layer.codes.length - counts[0];
  const percentile = (share) => {
    let code = 1;
    for (let seen = counts[1]; seen < share * valid;) seen += counts[++code];
    return valueOf(layer, code);
  };
  return valid ? [percentile(0.02), percentile(0.98)] : null;
}

function rampColour(colours, position) {
  const at = clamp(position, 0, 1) * (colours.length - 1);
  const below = Math.min(Math.floor(at), colours.length - 2);
  return colours[below].map((channel, i) => channel + (at - below) * (colours[below + 1][i] - channel));
}

const hexColour = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const VALID_COLOUR = "#cfe8c6";
const FLAG_COLOURS = {
  no_data: "#33383d",
  cloud: "#56b4e9",
  shadow: "#1d4f91",
  snow: "#b7a5e8",
  saturated: "#cc79a7",
  out_of_range: "#d55e00",
  outside_region: "#eceeec",
  other_cover: "#b59f7b",
  gap: "#882255",
  no_weather: "#008b8b",
  no_solution: "#b2182b",
  no_qa: "#e6dfb0",
  clipped: "#f0d030",
  beyond_calibration: "#e69f00",
  water: "#20b0b8",
  partial: "#5c7a00",
};
const MODEL_COLOURS = `#6a3d9a #f4a582 #1b7837 #e7298a #7f5400 #5e7ce2 #a6d854 #777777
  #00c2a0 #ff5c5c #c45cff #4d4d00 #ffc2e2 #005566 #ffd9a0 #4a0d2e`.split(/\s+/);

/** Warnings are pale, so that the reasons for empty pixels stand out. No flag is a valid pixel. */
function flagColour(flag) {
  if (!flag) return hexColour(VALID_COLOUR);
  const colour = hexColour(FLAG_COLOURS[flag.name] ?? MODEL_COLOURS[flag.bit % MODEL_COLOURS.length]);
  return flag.blocks ? colour : colour.map((channel) => Math.round(0.45 * channel + 0.55 * 255));
}

/** The flags in a mask. Reasons for an empty pixel come first, and the region's edge before all. */
function flagsIn(mask, flags) {
  const rank = (flag) =>
    flag.name === "outside_region" ? 0 : flag.blocks ? 1 : flag.name === "no_qa" ? 3 : 2;
  return flags.filter((flag) => (mask >>> flag.bit) & 1).sort((a, b) => rank(a) - rank(b));
}

/** A canvas of the layer, with `colourOf(code)` as [r, g, b]. Code 0 stays transparent. */
function painted(layer, { width, height }, colourOf) {
  const table = new Uint8ClampedArray(4 * 2 ** 16);
  const last = layer.codes.reduce((a, b) => Math.max(a, b), 0);
  for (let code = 1; code <= last; code++) table.set([...colourOf(code), 255], 4 * code);
  const image = new ImageData(width, height);
  const [pixels, colours] = [image.data, table].map((bytes) => new Uint32Array(bytes.buffer));
  for (let i = 0; i < pixels.length; i++) pixels[i] = colours[layer.codes[i]];
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
