// The style sheet and the script that the report carries inside it.

export const PAGE_STYLE = `
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1180px; margin: 24px auto; padding: 0 min(24px, 3vw); overflow-wrap: anywhere; }
h1 { font-size: 24px; margin: 0; }
h1 span { font-size: 13px; padding: 3px 10px; border-radius: 12px; vertical-align: middle; margin-left: 8px; white-space: nowrap; }
h2 { font-size: 16px; margin: 18px 0 4px; }
.good { background: #dcf3e3; color: #14602e; }
.bad { background: #b3261e; color: white; }
.subject, .key { color: #566173; margin: 2px 0; }
.key { font-size: 13px; }
.beside { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(480px, 100%), 1fr)); gap: 0 32px; }
section { min-width: 0; }
.figures { overflow-x: auto; }
.figures table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
.figures th, .figures td { text-align: right; padding: 4px 8px; border-bottom: 1px solid #e2e6ec; white-space: nowrap; }
.figures tr > :first-child { text-align: left; }
ul { padding-left: 18px; font-size: 14px; }
.u-legend { font-size: 13px; }
#timeline, #distribution { overflow: hidden; }
@media (max-width: 640px) {
  .figures tr:first-child { display: none; }
  .figures tr { display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); gap: 4px 8px; padding: 8px 0; border-bottom: 1px solid #e2e6ec; }
  .figures td { text-align: left; padding: 0; border: 0; white-space: normal; }
  .figures td:first-child { grid-column: 1 / -1; font-weight: 600; }
  .figures td + td::before { content: attr(data-column); display: block; color: #566173; font-size: 12px; }
}
`;

export const CHART_SCRIPT = `
const data = JSON.parse(document.getElementById('data').textContent);
const grid = { stroke: 'rgba(30, 40, 60, 0.07)', width: 1 };
const fromZero = { range: (chart, low, high) => [0, (high || 1) * 1.15] };
const latencyAxis = { label: 'latency (ms)', grid, size: 56 };

function plot(id, height, options, series) {
  const parent = document.getElementById(id);
  const chart = new uPlot({ width: parent.clientWidth, height, ...options }, series, parent);
  addEventListener('resize', () => chart.setSize({ width: parent.clientWidth, height }));
}

function markEvents(chart) {
  const { ctx, bbox } = chart;
  const x = (seconds) => chart.valToPos(seconds, 'x', true);
  const scale = devicePixelRatio;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.font = 13 * scale + 'px system-ui, sans-serif';
  ctx.textAlign = 'left';
  ctx.textBaseline = 'top';
  for (const { name, from, to } of data.attacks) {
    ctx.fillStyle = '#fdeceb';
    ctx.fillRect(x(from), bbox.top, x(to) - x(from), bbox.height);
    ctx.save();
    ctx.fillStyle = '#b3261e';
    const fits = ctx.measureText(name).width + 12 * scale < x(to) - x(from);
    ctx.translate(x(from) + (fits ? 6 : 16) * scale, bbox.top + 5 * scale);
    if (!fits) ctx.rotate(Math.PI / 2);
    ctx.fillText(name, 0, 0);
    ctx.restore();
  }
  ctx.strokeStyle = '#6b4fbb';
  ctx.lineWidth = scale;
  ctx.setLineDash([5 * scale, 4 * scale]);
  ctx.beginPath();
  for (const time of data.viewChanges) {
    ctx.moveTo(x(time), bbox.top);
    ctx.lineTo(x(time), bbox.top + bbox.height);
  }
  ctx.stroke();
  ctx.restore();
}

const line = (label, stroke, width) => ({ label, stroke, width, points: { show: false } });

plot('timeline', 290, {
  scales: { x: { time: false }, y: fromZero },
  axes: [{ label: 'seconds', grid }, latencyAxis],
  series: [{ label: 'second' }, line('median', '#1f5fbf', 2), line('slowest', '#e08a1e', 1)],
  hooks: { drawClear: [markEvents] },
}, [data.times, data.medians, data.maxima]);

const percent = (nines) => Number((100 - 100 / 10 ** nines).toFixed(1)) + '%';
const colours = ['#1f5fbf', '#b3261e', '#2b8a4b'];
plot('distribution', 290, {
  scales: { x: { time: false }, y: fromZero },
  axes: [
    { label: 'percentile', grid, splits: (chart) => [0, Math.log10(2), 1, 2, 3].slice(chart.width < 480 ? 1 : 0), values: (chart, splits) => splits.map(percent) },
    latencyAxis,
  ],
  series: [
    { label: 'percentile', value: (chart, nines) => (nines === null ? '--' : percent(nines)) },
    ...data.distributions.map(({ name }, index) => line(name, colours[index] ?? 'hsl(' + index * 47 + ' 55% 48%)', 2)),
  ],
}, [data.nines, ...data.distributions.map(({ latencies }) => latencies)]);
`;
