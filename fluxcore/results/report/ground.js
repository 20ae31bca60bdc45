// From a place on a map, in cells, to a place on the Earth.

const RADIANS = Math.PI / 180;
const EARTH_RADIUS = 6371008.8;

function direction([lon, lat]) {
  const radius = Math.cos(lat * RADIANS);
  return [radius * Math.cos(lon * RADIANS), radius * Math.sin(lon * RADIANS), Math.sin(lat * RADIANS)];
}

/** [lon, lat], or null off the Earth. Directions are interpolated, as they have no seam at 180° or a pole. */
function lonLat({ mesh, width, height }, x, y) {
  const [across, down] = [x / width, y / height].map((share) => share * mesh.intervals);
  const [column, row] = [across, down].map((at) => clamp(Math.floor(at), 0, mesh.intervals - 1));
  const sum = [0, 0, 0];
  for (const [right, below] of [
    [0, 0],
    [1, 0],
    [0, 1],
    [1, 1],
  ]) {
    const node = (row + below) * (mesh.intervals + 1) + column + right;
    const place = [mesh.lon[node], mesh.lat[node]];
    if (place.includes(null)) return null;
    const weight = (right ? across - column : 1 - across + column) * (below ? down - row : 1 - down + row);
    (mesh.geographic ? place : direction(place)).forEach((part, i) => (sum[i] += weight * part));
  }
  if (mesh.geographic) return [((sum[0] + 540) % 360) - 180, sum[1]];
  return [Math.atan2(sum[1], sum[0]) / RADIANS, Math.atan2(sum[2], Math.hypot(sum[0], sum[1])) / RADIANS];
}

/** The ground under one cell's width, or null off the Earth. */
function cellMetres(view, x, y) {
  const ends = [lonLat(view, x - 0.5, y), lonLat(view, x + 0.5, y)];
  if (ends.includes(null)) return null;
  const [west, east] = ends.map(direction);
  return EARTH_RADIUS * Math.hypot(...west.map((part, i) => part - east[i]));
}

/** To a fifth of a cell of that size, or better. */
function placeText([lon, lat], metres) {
  const decimals = clamp(Math.ceil(Math.log10((5 * 111e3) / metres)), 2, 6);
  const part = (degrees, sides) => `${Math.abs(degrees).toFixed(decimals)}° ${sides[+(degrees < 0)]}`;
  return `${part(lat, "NS")}, ${part(lon, "EW")}`;
}
