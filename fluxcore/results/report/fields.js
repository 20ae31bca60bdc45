// The user's fields: their outlines on the map, and the panel of the one that is chosen.

const POINT_RADIUS = 5;
/** Screen pixels from an outline within which a click picks it, so that a finger can hit a small field. */
const REACH = 14;
/** Fields. Among more, the names would hide the map. */
const MOST_NAMED = 12;
const outlineCache = new Map();

/** For each field on a collection's map: its path and bounds in cells, or null if it is far from the map. */
function outlinesOf(view) {
  const outline = (rings) => {
    if (!rings.length) return null;
    const [path, low, high] = [new Path2D(), [Infinity, Infinity], [-Infinity, -Infinity]];
    for (const ring of rings) {
      for (let i = 0; i < ring.length; i += 2) {
        const corner = [ring[i] / view.reduction, ring[i + 1] / view.reduction];
        path[i ? "lineTo" : "moveTo"](...corner);
        for (const axis of [0, 1]) {
          low[axis] = Math.min(low[axis], corner[axis]);
          high[axis] = Math.max(high[axis], corner[axis]);
        }
      }
      path.closePath();
    }
    return { path, low, high, size: Math.max(high[0] - low[0], high[1] - low[1]) };
  };
  if (!outlineCache.has(view)) outlineCache.set(view, fields.outlines[fields.grids[view.id]].map(outline));
  return outlineCache.get(view);
}

/** `pen` is in cells, each of `scale` screen pixels. A field too small to see is drawn as a ring. */
function drawOutlines(pen, scale, view, chosen) {
  const pathOf = ({ path, low, high, size }) => {
    if (size * scale > 3) return path;
    const ring = new Path2D();
    ring.arc((low[0] + high[0]) / 2, (low[1] + high[1]) / 2, POINT_RADIUS / scale, 0, 2 * Math.PI);
    return ring;
  };
  const stroke = (outlines, colour, width) => {
    const paths = outlines.filter(Boolean).map(pathOf);
    for (const [strokeStyle, pixels] of [
      ["#fff", width + 2],
      [colour, width],
    ]) {
      Object.assign(pen, { strokeStyle, lineWidth: pixels / scale, lineJoin: "round" });
      for (const path of paths) pen.stroke(path);
    }
  };
  stroke(outlinesOf(view), "#5b2bd6", 2);
  stroke([outlinesOf(view)[chosen]], "#d1400b", 3);
  if (fields.ids.length <= MOST_NAMED) drawNames(pen, scale, view);
}

/** Each field's name, under its outline. */
function drawNames(pen, scale, view) {
  outlinesOf(view).forEach((outline, at) => {
    if (!outline) return;
    const name = fields.ids[at].length > 24 ? `${fields.ids[at].slice(0, 23)}…` : fields.ids[at];
    pen.save();
    pen.translate((outline.low[0] + outline.high[0]) / 2, outline.high[1]);
    pen.scale(1 / scale, 1 / scale);
    Object.assign(pen, { font: "12px sans-serif", textAlign: "center", textBaseline: "top" });
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, fillStyle: "#1c2421" });
    pen.strokeText(name, 0, 8);
    pen.fillText(name, 0, 8);
    pen.restore();
  });
}

/** The position of the smallest field under a place in cells, or else of the nearest in reach, or else -1. */
function fieldAt(view, [x, y], scale) {
  const pen = HATCH.getContext("2d");
  pen.lineWidth = (2 * REACH) / scale;
  const merits = outlinesOf(view).map((outline) => {
    if (!outline) return Infinity;
    const { path, low, high, size } = outline;
    const away = scale * Math.hypot(x - clamp(x, low[0], high[0]), y - clamp(y, low[1], high[1]));
    if (away > REACH) return Infinity;
    // Fields that hold the place rank below 0, and those beside it above.
    if (size ? pen.isPointInPath(path, x, y, "evenodd") : away <= POINT_RADIUS) return -1 / (1 + size);
    return !size || pen.isPointInStroke(path, x, y) ? away : Infinity;
  });
  const best = Math.min(...merits);
  return best < Infinity ? merits.indexOf(best) : -1;
}

/** A field's mean, total, their errors, and the shares that they cover, on one date. Any may be null. */
function readingOf(series, view, variable, date) {
  const at = fields.whens[view.id].indexOf(date.when);
  const column = (name) => series[view.id][name]?.[at] ?? null;
  const error = view.variables.find(({ errorOf }) => errorOf === variable.name);
  const mean = column(variable.name);
  return {
    mean,
    error: column(error?.name),
    total: column(variable.total?.column),
    totalError: column(error?.total?.column),
    valid: mean === null ? 0 : (column(`${variable.name}_valid_share`) ?? column("valid_share") ?? 1),
    filled: column("filled_share"),
    coverage: column(`${variable.name}_coverage`) ?? column("coverage"),
    area: column("area_m2"),
    cover: column("cover_m2"),
    flags: column("flag_names"),
  };
}

/** Which variable of another collection to show beside this one: gpp_total for gpp, and the reverse. */
function counterpart(view, variable) {
  const values = view.variables.filter(({ errorOf }) => !errorOf);
  const stem = ({ name }) => name.replace(/_(total|mean)$/, "");
  const wanted = stem({ name: variable.errorOf ?? variable.name });
  return values.find((other) => stem(other) === wanted) ?? values.find(({ total }) => total) ?? values[0];
}

function totalCard(series, view, variable, date) {
  const reading = readingOf(series, view, variable, date);
  const [value, error, unit] =
    reading.total === null
      ? [reading.mean, reading.error, variable.unit]
      : [reading.total, reading.totalError, variable.total.unit];
  const figure = error === null ? number(value, 4) : `${number(value)} ± ${number(error, 2)}`;
  const what = variable.area === "cover" ? "mapped cover" : "field";
  const notes =
    value === null
      ? [`Flags: ${reading.flags.split(" ").map(flagText).join(", ") || "none"}.`]
      : [
          reading.total !== null && `Mean ${number(reading.mean)} ${unitText(variable.unit)}.`,
          reading.total !== null && error === null && "The model gives it no uncertainty.",
          reading.filled > 5e-4 &&
            `${percent(reading.filled)} of the cover is in pixels with too little of it for a value, and counts at the mean.`,
        ];
  const lacks = [
    reading.valid < 0.9995 && `${percent(reading.valid)} of the ${what}`,
    (reading.coverage ?? 1) < 0.9995 && `${percent(reading.coverage)} of the days`,
  ].filter(Boolean);
  return element(
    "div",
    {},
    element("dt", {}, `${variable.name}, ${date.label}`),
    element(
      "dd",
      {},
      value === null ? "No value" : `${figure} ${unitText(unit).replaceAll(" ", "\u00a0")}`,
      value !== null && lacks.length ? element("small", { class: "part" }, `Covers only ${lacks.join(" and ")}.`) : "",
      element("small", {}, notes.filter(Boolean).join(" ")),
    ),
  );
}

/** The season's total first, where the recipe made one, and then the figure of the date that is shown. */
function totalCards(series, views, { view, variable, date }) {
  const cards = [totalCard(series, view, variable, view.dates[date])];
  const period = views.find(({ recipe, step }) => recipe === view.recipe && step === "period");
  if (period && period !== view) {
    const time = middleOf(view.dates[date]);
    const holding = period.dates.findLast(({ span }) => Date.parse(`${span[0]}Z`) <= time) ?? period.dates[0];
    cards.unshift(totalCard(series, period, counterpart(period, variable), holding));
  }
  byId("field-no-period").hidden = Boolean(period);
  return cards;
}

/** Fills the panel. `onPick(view, date)` is called on a click on the curve. */
function showFieldPanel(series, views, state, onPick) {
  const { area, cover } = readingOf(series, state.view, state.variable, state.view.dates[state.date]);
  const hectares = (m2) => `${number(m2 / 1e4)} ha`;
  byId("field-area").textContent =
    area === null ? "One pixel" : hectares(area) + (cover === null ? "" : `, with ${hectares(cover)} of mapped cover`);
  byId("field-totals").replaceChildren(...totalCards(series, views, state));
  byId("field-error").hidden = !byId("field-totals").textContent.includes("±");
  byId("field-error").textContent =
    area === null
      ? "± is one standard error of the model."
      : "± is one standard error of the model, with the errors of the field’s pixels taken as fully correlated.";

  // A period is one point, so its curve is that of the recipe's step with the most dates.
  const own = views.filter(({ recipe }) => recipe === state.view.recipe);
  const single = state.view.step === "period" || state.view.dates.length === 1;
  const view = single ? own.reduce((a, b) => (b.dates.length > a.dates.length ? b : a), state.view) : state.view;
  const variable = view === state.view ? state.variable : counterpart(view, state.variable);
  const readings = view.dates.map((date) => readingOf(series, view, variable, date));
  const dates = view.dates.map(({ span }, i) => ({ span, statistics: { [variable.name]: readings[i] } }));
  byId("field-season").hidden = !readings.some(({ valid }) => valid);
  byId("field-caption").textContent =
    `${variable.title}, by ${view.step}.` +
    (readings.some(({ error }) => error) ? " Shading is one standard error." : "") +
    " A hollow point is of under half the field, or of part of a month.";
  const current = view === state.view ? state.date : null;
  const whole = variable.area === "cover" && area !== null ? "mapped cover" : "field";
  drawChart(byId("field-curve"), { step: view.step, dates }, variable, current, (i) => onPick(view, i), whole);
}
