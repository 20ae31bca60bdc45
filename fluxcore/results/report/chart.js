// The seasonal curve, over bars of the valid share.

const DAY = 864e5;
/** Days between two points beyond which the curve is broken. */
const LONGEST_JOIN = { scene: 64, day: 1, month: 31, period: 366 };
const CHART = { left: 46, right: 14, top: 22, bottom: 178, barsTop: 208, barsBottom: 248, labels: 264 };

const middleOf = (date) => (Date.parse(`${date.span[0]}Z`) + Date.parse(`${date.span[1]}Z`)) / 2;

const isWholeMonth = ({ span: [start, end] }) =>
  start.slice(8, 10) === "01" && new Date(Date.parse(`${end}Z`) + 1000).getUTCDate() === 1;

/** For each date: its time, mean and valid share, and whether it is too `thin` to compare with the others. */
function seriesOf(view, variable) {
  const found = view.dates.map((date) => date.statistics[variable.name] ?? { valid: 0 });
  const best = found.reduce((most, { valid }) => Math.max(most, valid), 0);
  return view.dates.map((date, i) => ({
    ...found[i],
    time: middleOf(date),
    thin: found[i].valid < best / 2 || (view.step === "month" && !isWholeMonth(date)),
    full: found[i].valid >= 0.9 * best,
  }));
}

function valueTicks(means) {
  const [low, high] = [Math.min(0, ...means), Math.max(0, ...means)];
  const step = roundBelow((high - low || 1) / 2.5);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: Math.max(last - first, 1) + 1 }, (_, i) => (first + i) * step);
}

/** At most `most` labels of days, months or years. A month's is at its middle, and its tick at its start. */
function timeTicks(start, end, most) {
  const days = [];
  for (let time = Math.ceil(start / DAY) * DAY; time <= end; time += DAY) days.push(new Date(time));
  const months = days.filter((day) => day.getUTCDate() === 16);
  const years = days.filter((day) => day.getUTCDate() === 1 && day.getUTCMonth() === 0);
  const [marks, parts, lead] =
    years.length > 2
      ? [years, { year: "numeric" }, 0]
      : months.length > 2
        ? [months, { month: "short", year: years.length ? "numeric" : undefined }, 15 * DAY]
        : [days, { day: "numeric", month: "short" }, 0];
  return marks
    .filter((_, i) => i % Math.ceil(marks.length / most) === 0)
    .map((day) => ({
      at: +day,
      tick: day - lead,
      label: day.toLocaleDateString("en", { ...parts, timeZone: "UTC" }),
    }));
}

function tracePath(points, x, y, step) {
  const joined = points.filter((point) => point.valid && !point.thin);
  const follows = (point, before) => before && point.time - before.time <= LONGEST_JOIN[step] * DAY;
  return joined
    .map((point, i) => `${follows(point, joined[i - 1]) ? "L" : "M"}${x(point.time)} ${y(point.mean)}`)
    .join("");
}

/** One standard error to each side of the points: a band between days, and a bar where they stand apart. */
function errorPath(points, x, y, step) {
  const edges = ({ time, band }) => band.map((value) => `${x(time)} ${y(value)}`);
  const known = points.filter((point) => point.valid && point.error);
  return known
    .map((point, i) => {
      const before = step === "day" && point.time - known[i - 1]?.time <= DAY ? known[i - 1] : point;
      return `M${[...edges(point), ...edges(before).reverse()].join("L")}Z`;
    })
    .join("");
}

/** `current` is the date to mark, or null. `whole` is what the valid share is a share of. */
function drawChart(svg, view, variable, current, onPick, whole = "region") {
  const { left, top, bottom, barsTop, barsBottom, labels } = CHART;
  const right = svg.getBoundingClientRect().width - CHART.right;
  if (right <= left) return;
  const points = seriesOf(view, variable);
  const valued = points.filter((point) => point.valid);
  // The band of a variable that is never below 0 stops there.
  const floor = valued.some(({ mean }) => mean < 0) ? -Infinity : 0;
  for (const point of valued) {
    const { mean, error } = point;
    point.band = [Math.max(mean - (error ?? 0), floor), mean + (error ?? 0)];
  }
  const times = points.map((point) => point.time);
  const margin = Math.max(DAY / 2, 0.04 * (Math.max(...times) - Math.min(...times)));
  const [start, end] = [Math.min(...times) - margin, Math.max(...times) + margin];
  const ticks = valueTicks(valued.flatMap((point) => point.band));
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  const y = (value) => bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - top);
  const text = (label, x, y, anchor) => element("text", { x, y, "text-anchor": anchor }, label);
  const level = (label, at) => [
    element("line", { class: "rule", x1: left, x2: right, y1: at, y2: at }),
    text(label, left - 6, at + 4, "end"),
  ];
  const room = (right - left) / points.length;
  const bar = room < 4 ? room + 0.6 : Math.min(0.6 * room, 10);
  const dates = timeTicks(start, end, Math.max(2, Math.floor((right - left) / 60)));
  const now = x(times[current]);
  const marker = current === null ? "" : `M${now} ${top}V${bottom}M${now} ${barsTop}V${barsBottom}`;
  svg.replaceChildren(
    text(unitText(variable.unit), left, top - 9, "start"),
    text(`Valid share of the ${whole}`, left, barsTop - 6, "start"),
    ...ticks.flatMap((tick) => level(number(tick), y(tick))),
    ...level("100 %", barsTop),
    ...level("0", barsBottom),
    ...dates.map(({ at, label }) => text(label, x(at), labels, "middle")),
    ...dates
      .filter(({ tick }) => tick >= start)
      .map(({ tick }) => element("path", { class: "rule", d: `M${x(tick)} ${barsBottom}v6` })),
    ...valued.map(({ time, valid }) => {
      const height = valid * (barsBottom - barsTop);
      return element("rect", { x: x(time) - bar / 2, y: barsBottom - height, width: bar, height });
    }),
    element("path", { class: "now", d: marker }),
    element("path", { class: "band", d: errorPath(points, x, y, view.step) }),
    element("path", { class: "trace", d: tracePath(points, x, y, view.step) }),
    ...valued.map(({ time, mean, thin }) =>
      element("circle", {
        class: thin ? "thin" : "",
        cx: x(time),
        cy: y(mean),
        r: points.length <= 60 ? 3.5 : thin ? 2 : 0.6,
      }),
    ),
  );
  svg.setAttribute("aria-label", `Mean of ${variable.name} on each date. The table below has the numbers.`);
  svg.onclick = (event) => {
    const distances = times.map((time) =>
      Math.abs(x(time) - event.clientX + svg.getBoundingClientRect().left),
    );
    onPick(distances.indexOf(Math.min(...distances)));
  };
}
