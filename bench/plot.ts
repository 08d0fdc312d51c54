// Median latency against throughput, on logarithmic axes, as SVG.
import { type Results, rounded } from './results.js';

const WIDTH = 720;
const HEIGHT = 420;
const MARGIN = { left: 64, right: 40, top: 24, bottom: 52 };
const COLOURS = ['#1f6feb', '#d1242f', '#1a7f37', '#8250df'];

/** The powers of ten that span the values, and where a value falls between two pixels. */
function axis(values: number[], from: number, to: number): { ticks: number[]; place(value: number): number } {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.max(low + 1, Math.ceil(Math.log10(Math.max(...values))));
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, step) => 10 ** (low + step)),
    place: (value) => Math.round(from + ((to - from) * (Math.log10(value) - low)) / (high - low)),
  };
}

export function plotOf(curves: Results['curves']): string {
  const points = Object.values(curves).flat();
  const [right, bottom] = [WIDTH - MARGIN.right, HEIGHT - MARGIN.bottom];
  const x = axis(
    points.map(({ perSecond }) => perSecond),
    MARGIN.left,
    right,
  );
  const y = axis(
    points.map(({ p50 }) => p50),
    bottom,
    MARGIN.top,
  );
  const shapes = [`<rect width="${WIDTH}" height="${HEIGHT}" fill="white"/>`];
  for (const tick of x.ticks) {
    shapes.push(`<path d="M${x.place(tick)} ${MARGIN.top}V${bottom}" stroke="#ddd"/>`);
    shapes.push(`<text x="${x.place(tick)}" y="${bottom + 18}" text-anchor="middle">${rounded(tick)}</text>`);
  }
  for (const tick of y.ticks) {
    shapes.push(`<path d="M${MARGIN.left} ${y.place(tick)}H${right}" stroke="#ddd"/>`);
    shapes.push(
      `<text x="${MARGIN.left - 8}" y="${y.place(tick) + 4}" text-anchor="end">${rounded(tick)}</text>`,
    );
  }
  shapes.push(
    `<text x="${WIDTH / 2}" y="${HEIGHT - 10}" text-anchor="middle">Writes a second (labels: calls in flight)</text>`,
  );
  shapes.push(
    `<text transform="translate(16 ${HEIGHT / 2}) rotate(-90)" text-anchor="middle">Median latency, ms</text>`,
  );
  Object.entries(curves).forEach(([system, curve], index) => {
    const colour = COLOURS[index % COLOURS.length];
    const places = curve.map(({ perSecond, p50, inFlight }) => ({
      left: x.place(perSecond),
      top: y.place(p50),
      inFlight,
    }));
    shapes.push(
      `<polyline points="${places.map(({ left, top }) => `${left},${top}`).join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>`,
    );
    for (const { left, top, inFlight } of places) {
      shapes.push(`<circle cx="${left}" cy="${top}" r="4" fill="${colour}"/>`);
      shapes.push(`<text x="${left + 7}" y="${top + 14}" fill="${colour}">${inFlight}</text>`);
    }
    shapes.push(
      `<text x="${MARGIN.left + 12}" y="${bottom - 12 - 18 * index}" fill="${colour}" font-weight="bold">${system}</text>`,
    );
  });
  const opening = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`;
  return `${opening}\n<title>Latency against throughput</title>\n${shapes.join('\n')}\n</svg>\n`;
}
