// Ties the controls to the map, the chart and the tables.

const views = JSON.parse(byId("views").textContent);
/** Null on a page without places, which leaves out fields.js too. */
const fields = JSON.parse(byId("fields")?.textContent ?? "null");
const state = { view: null, variable: null, date: 0, flags: false, shown: null, loading: false, field: -1 };
const map = new MapView(byId("map"), {
  onChange: () => state.view && (showScale(), showReadout()),
  onPick: (place) => fields && pickField(place),
  overlay: (pen, scale) => fields && drawOutlines(pen, scale, state.view, state.field),
  margin: fields ? 48 : 0,
});
const currentDate = () => state.view.dates[state.date];
const hasValues = (date) => Object.values(date.statistics).some(Boolean);
const withUnit = (value) => `${number(value, 4)} ${unitText(state.variable.unit)}`.trim();

function swatch(colour) {
  const made = element("i", { class: colour ? "swatch" : "swatch empty" });
  if (colour) made.style.background = `rgb(${colour})`;
  return made;
}

function chooseCollection(view) {
  const time = state.view && middleOf(currentDate());
  state.view = view;
  state.variable = view.variables.find(({ name }) => name === state.variable?.name) ?? view.variables[0];
  // At first, the peak among the dates with nearly the best coverage. After that, the nearest in time.
  const merits = seriesOf(view, state.variable).map((point) =>
    time !== null ? -Math.abs(point.time - time) : point.full && point.valid ? point.mean : -Infinity,
  );
  const options = view.variables.map(({ name, title }) =>
    element("option", { value: name }, `${name}: ${title}`),
  );
  byId("variable").replaceChildren(...options);
  byId("variable").value = state.variable.name;
  byId("date").max = view.dates.length - 1;
  for (const id of ["date", "earlier", "later"]) byId(id).disabled = view.dates.length === 1;
  byId("numbers").hidden = view.dates.length === 1;
  byId("season").hidden = view.dates.length === 1 || !view.dates.some(hasValues);
  byId("uneven").hidden = !view.uneven;
  const cells =
    view.reduction > 1 ? `Drawn at ${view.cell} from pixels of ${view.pixel}` : `Pixels of ${view.pixel}`;
  byId("grid").textContent = `${cells}, in ${view.crs}.`;
  state.shown = null;
  map.setExtent(view.width, view.height);
  showTable();
  chooseDate(merits.indexOf(Math.max(...merits)));
}

function chooseDate(index) {
  state.date = byId("date").value = clamp(index, 0, state.view.dates.length - 1);
  const { label, plot } = currentDate();
  byId("date-label").textContent = label;
  byId("date").setAttribute("aria-valuetext", label);
  byId("plot").hidden = !plot;
  if (plot) {
    Object.assign(byId("plot-image"), { src: plot.path, alt: `The model’s diagnostic plot for ${label}` });
    byId("plot-caption").textContent = `${label}, tile ${plot.tile}: the one with the most valid pixels.`;
  }
  showFigures();
  showShares();
  showChart();
  showMap();
}

function showChart() {
  drawChart(byId("curve"), state.view, state.variable, state.date, chooseDate);
  if (fields) showField();
}

/** A click on no field keeps the one that was chosen, so that a pixel beside it can be read. */
async function pickField(place) {
  const position = fieldAt(state.view, place, map.scale);
  if (position < 0) return;
  await chooseField(position);
  byId("field-totals").scrollIntoView({ block: "nearest" });
}

function chooseField(position) {
  state.field = position;
  byId("field-choice").selectedIndex = position + 1;
  map.draw();
  return showField();
}

async function showField() {
  const { field } = state;
  byId("field").setAttribute("aria-busy", true);
  const loaded = field < 0 ? null : await loadLayer(fields.files[field]).catch((error) => error);
  if (field !== state.field) return;
  const series = loaded?.fields?.[field];
  byId("field-name").textContent = series ? fields.ids[field] : (loaded?.message ?? "Click a field on the map");
  byId("field-details").hidden = !series;
  byId("field").setAttribute("aria-busy", false);
  if (!series) return;
  showFieldPanel(series, views, state, (view, date) => {
    byId("collection").selectedIndex = views.indexOf(view);
    if (view !== state.view) chooseCollection(view);
    chooseDate(date);
  });
}

function showFigures() {
  const found = currentDate().statistics[state.variable.name];
  const unit = () => element("small", {}, unitText(state.variable.unit));
  const { name, support, byCover } = state.variable;
  byId("support").textContent = support ? `${name} is ${support}.` : "";
  byId("weighting").textContent = `Mean of the pixels that have a value, weighted by ${byCover ? "their mapped cover" : "area"}.`;
  byId("mean").replaceChildren(found ? number(found.mean) : "None", unit());
  byId("range").replaceChildren(found ? `${number(found.low)} to ${number(found.high)}` : "None", unit());
  const area = element("small", {}, `of ${number(state.view.area / 1e6)} km²`);
  byId("valid").replaceChildren(percent(found?.valid ?? 0), area);
}

function showShares() {
  const shares = currentDate().flags;
  const absent = { name: "", description: "No imagery reached it, or its unit failed", blocks: true };
  const rows = [absent, ...state.view.flags]
    .filter(({ name }) => name in shares)
    .sort((a, b) => b.blocks - a.blocks || shares[b.name] - shares[a.name])
    .map((flag) => {
      const name = [swatch(flag.name && flagColour(flag)), flagText(flag.name || "no tile")];
      return element(
        "tr",
        {},
        element("th", { scope: "row" }, ...name, element("small", {}, flag.description)),
        element("td", {}, flag.blocks ? "no value" : "warning"),
        element("td", {}, percent(shares[flag.name])),
      );
    });
  byId("shares").replaceChildren(
    ...(rows.length ? rows : [element("tr", {}, element("td", {}, "No pixel is flagged."))]),
  );
}

function showTable() {
  if (!byId("numbers").open) return;
  const { view, variable } = state;
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  byId("table").replaceChildren(
    row("th", ["Date", `Mean ${variable.name} ${unitText(variable.unit)}`, "Lowest", "Highest", "Valid"]),
    ...view.dates.map(({ label, statistics: { [variable.name]: found } }) => {
      const values = ["mean", "low", "high"].map((key) => (found ? number(found[key], 4) : "–"));
      return row("td", [label, ...values, percent(found?.valid ?? 0)]);
    }),
  );
}

/** One load at a time: the dates that a dragged slider passes meanwhile are never fetched. */
async function showMap() {
  byId("show-values").setAttribute("aria-pressed", !state.flags);
  byId("show-flags").setAttribute("aria-pressed", state.flags);
  if (state.loading) return;
  const wanted = () => [state.variable.name, "flags"].map((name) => currentDate().maps[name]);
  const paths = wanted();
  byId("map").setAttribute("aria-busy", (state.loading = true));
  const loaded = await Promise.all(paths.map(loadLayer)).catch((error) => error);
  state.loading = false;
  if (`${paths}` !== `${wanted()}`) return showMap();
  const failed = loaded instanceof Error;
  const empty = !state.flags && !currentDate().statistics[state.variable.name];
  state.shown = failed ? null : { values: loaded[0], flags: loaded[1] };
  byId("message").textContent = failed
    ? loaded.message
    : empty
      ? "No pixel has a value on this date. The flags say why."
      : "";
  byId("ramp-legend").hidden = failed || state.flags;
  byId("flag-legend").hidden = failed || !state.flags;
  map.show(failed ? null : state.flags ? paintFlags() : paintValues());
  byId("map").setAttribute(
    "aria-label",
    `${state.flags ? "Flags" : state.variable.title}, ${currentDate().label}`,
  );
  byId("map").setAttribute("aria-busy", false);
}

function paintValues() {
  const {
    variable,
    shown: { values },
  } = state;
  const [low, top] = (byId("stretch").checked && bulkOf(values)) || variable.range;
  const high = top > low ? top : low + 1;
  const found = currentDate().statistics[variable.name];
  const labels = [0, 1, 2, 3, 4].map((quarter) => number(low + (quarter * (high - low)) / 4));
  if (found && found.low < low) labels[0] = `≤ ${labels[0]}`;
  if (found && found.high > high) labels[4] = `≥ ${labels[4]}`;
  const unit = unitText(variable.unit);
  byId("legend-title").textContent = variable.title + (unit && ` (${unit})`);
  byId("ramp").style.background = `linear-gradient(90deg, ${variable.colours.map((rgb) => `rgb(${rgb})`)})`;
  byId("ticks").replaceChildren(...labels.map((label) => element("span", {}, label)));
  return painted(values, state.view, (code) =>
    rampColour(variable.colours, (valueOf(values, code) - low) / (high - low)),
  );
}

function paintFlags() {
  const {
    view,
    shown: { flags },
  } = state;
  const leading = flags.masks.map((mask) => flagsIn(mask, view.flags)[0]);
  const label = (flag) =>
    flag ? flagText(flag.name) + (flag.blocks ? "" : " (has a value)") : "value, no flag";
  byId("flag-legend").replaceChildren(
    ...[...new Set(leading)].map((flag) => element("li", {}, swatch(flagColour(flag)), label(flag))),
    ...(flags.codes.includes(0) ? [element("li", {}, swatch(), "no tile")] : []),
  );
  return painted(flags, view, (code) => flagColour(leading[code - 1]));
}

function showScale() {
  const perPixel = cellMetres(state.view, ...map.centre) / map.scale;
  byId("scale").hidden = !(perPixel > 0 && perPixel < Infinity);
  const metres = roundBelow(130 * perPixel);
  byId("scale").style.width = `${metres / perPixel}px`;
  byId("scale").textContent = metres >= 1000 ? `${number(metres / 1000)} km` : `${number(metres)} m`;
}

function showReadout() {
  const { view, shown, loading } = state;
  if (loading) return;
  byId("readout").setAttribute("aria-live", map.byKeys ? "polite" : "off");
  if (!shown || !map.pointed)
    return byId("readout").replaceChildren("Point at the map for a value and its place.");
  const [x, y] = map.pointed;
  const [code, flagCode] = [shown.values, shown.flags].map(({ codes }) => codes[y * view.width + x]);
  const flags = flagCode
    ? flagsIn(shown.flags.masks[flagCode - 1], view.flags).map(({ name }) => name)
    : ["no tile"];
  const place = lonLat(view, x + 0.5, y + 0.5);
  const details = [
    fields?.ids[fieldAt(view, map.placeAt(map.cursor), map.scale)],
    place && placeText(place, cellMetres(view, x + 0.5, y + 0.5)),
    flags.map(flagText).join(", "),
  ];
  const value = code ? withUnit(valueOf(shown.values, code)) : "No value";
  byId("readout").replaceChildren(element("b", {}, value), " ", details.filter(Boolean).join(" · "));
}

function showFlags(flags) {
  state.flags = flags;
  showMap();
}

byId("collection").append(...views.map(({ id }) => element("option", {}, id)));
byId("collection").onchange = ({ target }) => chooseCollection(views[target.selectedIndex]);
byId("variable").onchange = ({ target }) => {
  state.variable = state.view.variables[target.selectedIndex];
  showTable();
  chooseDate(state.date);
};
byId("date").oninput = ({ target }) => chooseDate(target.valueAsNumber);
byId("earlier").onclick = () => chooseDate(state.date - 1);
byId("later").onclick = () => chooseDate(state.date + 1);
byId("show-values").onclick = () => showFlags(false);
byId("show-flags").onclick = () => showFlags(true);
byId("stretch").onchange = showMap;
byId("zoom-in").onclick = () => map.zoomBy(2);
byId("zoom-out").onclick = () => map.zoomBy(0.5);
byId("zoom-fit").onclick = () => map.fit();
byId("numbers").ontoggle = showTable;
if (fields) {
  byId("field-choice").append(...["None", ...fields.ids].map((id) => element("option", {}, id)));
  byId("field-choice").onchange = ({ target }) => {
    const outline = outlinesOf(state.view)[target.selectedIndex - 1];
    if (outline) map.centreOn(outline);
    chooseField(target.selectedIndex - 1);
  };
}
chooseCollection(views[0]);
new ResizeObserver(showChart).observe(byId("explorer").querySelector(".controls"));
