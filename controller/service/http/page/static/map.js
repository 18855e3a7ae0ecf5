// Places the nodes by their coordinates. Those that have none line up below the map.

import { svg } from "./dom.js";

// Natural Earth's land at 1:110 million (public domain), as rings of longitude, latitude, longitude...
const land = await fetch(new URL("land.json", import.meta.url))
  .then((response) => response.json())
  .catch(() => []);

const COARSE_BEYOND_PIXELS_PER_DEGREE = 60;
const ROW_PIXELS = 40;
const MOST_STRETCH = 1.6;

export const isLocated = (node) => node.latitude !== null;

export function mapLayout(nodes, width, height) {
  const radius = Math.max(3.5, Math.min(12, Math.sqrt((width * height) / nodes.length) / 11));
  const others = nodes.filter((node) => !isLocated(node));
  const rows = Math.min(2, Math.ceil(others.length / Math.floor(width / 70)));
  const columns = Math.ceil(others.length / rows);
  const mapHeight = height - (rows ? rows * ROW_PIXELS + 22 : 0);
  const projection = fitted(nodes.filter(isLocated), width, mapHeight);

  const points = nodes.map((node) => {
    if (isLocated(node)) return projection.place(node);
    const index = others.indexOf(node);
    const y = mapHeight + 30 + ROW_PIXELS * Math.floor(index / columns);
    return { x: (((index % columns) + 0.5) * width) / columns, y, outward: Math.PI / 2 };
  });
  spread(
    points.filter((_, index) => isLocated(nodes[index])),
    2 * radius + Math.min(10, 1.5 * radius),
    width,
    mapHeight,
  );

  const backdrop = [
    projection.scale < COARSE_BEYOND_PIXELS_PER_DEGREE &&
      svg("path", { class: "land", d: coasts(projection) }),
    rows && svg("rect", { class: "shelf", y: mapHeight, width, height }),
    rows && svg("text", { class: "caption", x: 10, y: mapHeight + 15 }, "No coordinates"),
  ];
  const bow = (a, b) => ({ x: 0.1 * (b.y - a.y) * Math.sign(b.x - a.x), y: -0.1 * Math.abs(b.x - a.x) });
  return { points, radius, bow, backdrop, isMap: true };
}

/** Equirectangular, cut where the nodes leave the widest gap, and stretched a little to fill the box. */
function fitted(nodes, width, height) {
  const longitudes = nodes.map((node) => node.longitude).sort((a, b) => a - b);
  const gaps = longitudes.map(
    (each, index) => each - (index ? longitudes[index - 1] : longitudes.at(-1) - 360),
  );
  const widest = Math.max(...gaps);
  const [west, wide] = [longitudes[gaps.indexOf(widest)], 360 - widest];
  const latitudes = nodes.map((node) => node.latitude);
  const [south, north] = [Math.min(...latitudes), Math.max(...latitudes)];
  const squeeze = Math.max(0.3, Math.cos(((south + north) / 2) * (Math.PI / 180)));
  const fitsAcross = (width - Math.min(170, width / 5)) / Math.max(wide * squeeze, 1e-6);
  const fitsDown = (height - 70) / Math.max(north - south, 1e-6);
  const across = Math.min(fitsAcross, fitsDown * MOST_STRETCH);
  const scale = Math.min(fitsDown, fitsAcross * Math.sqrt(MOST_STRETCH));
  const x = (longitude) => width / 2 + (longitude - west - wide / 2) * squeeze * across;
  const y = (latitude) => height / 2 - (latitude - (south + north) / 2) * scale;
  const place = ({ latitude, longitude }) => ({
    x: x(longitude < west ? longitude + 360 : longitude),
    y: y(latitude),
  });
  return { x, y, place, scale };
}

function coasts({ x, y }) {
  let path = "";
  for (const turn of [-360, 0, 360]) {
    for (const ring of land) {
      for (let index = 0; index < ring.length; index += 2) {
        path += `${index ? "L" : "M"}${x(ring[index] + turn).toFixed(1)},${y(ring[index + 1]).toFixed(1)}`;
      }
      path += "Z";
    }
  }
  return path;
}

/** Pushes points apart until each can be seen: sites often share a city. */
function spread(points, distance, width, height) {
  for (let round = 0, crowded = true; crowded && round < 80; round++) {
    crowded = false;
    points.forEach((a, index) => {
      for (const b of points.slice(0, index)) {
        const apart = Math.hypot(a.x - b.x, a.y - b.y);
        if (apart > distance - 0.5) continue;
        crowded = true;
        const angle = apart ? Math.atan2(a.y - b.y, a.x - b.x) : index * 2.4;
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map((part) => (part * (distance - apart)) / 2);
        [a.x, a.y, b.x, b.y] = [a.x + dx, a.y + dy, b.x - dx, b.y - dy];
      }
      a.x = Math.max(distance / 2, Math.min(width - distance / 2, a.x));
      a.y = Math.max(distance / 2, Math.min(height - distance / 2, a.y));
    });
  }
}
