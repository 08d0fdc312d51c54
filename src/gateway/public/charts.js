// A time chart that fills its box, over the gateway's last two minutes of samples.
import uPlot from './uplot.js';

const HEIGHT = 172;
const MIN_SPAN_SECONDS = 30;
/** Samples further apart than this were taken by separate visits, and are not joined. */
const GAP_MS = 6000;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const clock = (ms) => new Date(ms).toLocaleTimeString('en-GB');

/** `lines` are `{ field, label, tone }`. Returns the function that redraws it. */
export function timeChart(box, lines) {
  const axis = {
    stroke: colour('quiet'),
    grid: { stroke: colour('line'), width: 1 },
    ticks: { show: false },
  };
  const options = {
    width: box.clientWidth,
    height: HEIGHT,
    cursor: { drag: { x: false }, y: false },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - MIN_SPAN_SECONDS), last] },
      y: { range: (_, __, highest) => [0, Math.max(highest * 1.2, 10)] },
    },
    axes: [
      { ...axis, size: 28, space: 64, values: (_, times) => times.map((time) => clock(time * 1000)) },
      axis,
    ],
    series: [
      { label: 'time', value: (_, time) => (time ? clock(time * 1000) : '–') },
      ...lines.map(({ label, tone }, index) => ({
        label,
        stroke: colour(tone),
        fill: index === 0 ? `${colour(tone)}22` : undefined,
        width: index === 0 ? 2 : 1,
        points: { show: false },
        value: (_, value) => value?.toFixed(0) ?? '–',
      })),
    ],
  };
  const plot = new uPlot(options, [[], ...lines.map(() => [])], box);
  new ResizeObserver(() => plot.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);

  return (samples) => {
    const points = samples.flatMap((sample, index) =>
      sample.at - samples[index - 1]?.at > GAP_MS ? [{ at: sample.at - 1 }, sample] : [sample],
    );
    const columns = lines.map(({ field }) => points.map((point) => point[field] ?? null));
    plot.setData([points.map(({ at }) => at / 1000), ...columns]);
  };
}
