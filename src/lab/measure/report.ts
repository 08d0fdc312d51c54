// A measurement as one HTML page that loads nothing. Names and evidence reach it only as escaped text or JSON.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { percentile } from '../load.js';
import type { Findings } from './measure.js';
import { latencyOf, rounded, type Span, sortedLatencies } from './phases.js';
import { CHART_SCRIPT, PAGE_STYLE } from './report-page.js';
import { heading, remarks, rows } from './summary.js';

const MAX_BUCKETS = 400;
const MIN_BUCKET_MS = 250;
/** The shares at which each distribution is drawn: evenly spaced in nines, from 0 to 99.9%. */
const SHARES = Array.from({ length: 61 }, (_, step) => 1 - 10 ** (-step / 20));

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function chartData({ samples, baselines, attacks, recovery, viewChanges }: Findings): object {
  const spans = [...baselines, ...attacks, ...(recovery ? [recovery] : [])];
  const start = Math.min(...spans.map(({ from }) => from));
  const end = Math.max(...spans.map(({ to }) => to));
  const seconds = (time: number): number => rounded((time - start) / 1000);
  const bucketMs = Math.max(MIN_BUCKET_MS, (end - start) / MAX_BUCKETS);
  const buckets = Array.from({ length: Math.floor((end - start) / bucketMs) }, (): number[] => []);
  for (const sample of samples)
    buckets[Math.floor((sample.startedAt - start) / bucketMs)]?.push(latencyOf(sample));
  for (const bucket of buckets) bucket.sort((left, right) => left - right);
  const at = (share: number) => (sorted: number[]) =>
    sorted.length > 0 ? rounded(percentile(sorted, share)) : null;
  const distribution = (name: string, within: Span[]): object => {
    const sorted = sortedLatencies(samples, within);
    return { name, latencies: SHARES.map((share) => at(share)(sorted)) };
  };
  return {
    times: buckets.map((_, index) => seconds(start + (index + 0.5) * bucketMs)),
    medians: buckets.map(at(0.5)),
    maxima: buckets.map(at(1)),
    attacks: attacks.map(({ name, from, to }) => ({ name, from: seconds(from), to: seconds(to) })),
    viewChanges: viewChanges
      .filter(({ at: time }) => time >= start && time <= end)
      .map(({ at: time }) => seconds(time)),
    nines: SHARES.map((share) => -Math.log10(1 - share)),
    distributions: [
      distribution('baseline', baselines),
      ...attacks.map((attack) => distribution(attack.name, [attack])),
      ...(recovery ? [distribution('recovery', [recovery])] : []),
    ],
  };
}

export function renderReport(findings: Findings): string {
  const { measurement } = findings;
  const library = (file: string): string =>
    readFileSync(createRequire(import.meta.url).resolve(`uplot/dist/${file}`), 'utf8');
  const [columns = [], ...body] = rows(measurement);
  // On a narrow screen, each cell shows its column's name.
  const cell = (tag: string, text: string, column: number): string =>
    `<${tag} data-column="${escaped(columns[column] ?? '')}">${escaped(text)}</${tag}>`;
  const row = (tag: string, cells: string[]): string =>
    `<tr>${cells.map((text, column) => cell(tag, text, column)).join('')}</tr>`;
  const verdict = measurement.consistent
    ? '<span class="good">consistent</span>'
    : '<span class="bad">NOT consistent</span>';
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'">
<title>Redoubt: ${escaped(heading(measurement))}</title>
<style>${library('uPlot.min.css')}${PAGE_STYLE}</style>
<h1>${measurement.attacks.length > 0 ? 'Latency under attack' : 'Latency'} ${verdict}</h1>
<p class="subject">${escaped(heading(measurement))}</p>
<h2>Latency over time</h2>
<p class="key">Shaded: under attack. Dashed lines: view changes.</p>
<div id="timeline"></div>
<div class="${columns.length > 8 ? 'stacked' : 'beside'}">
<section><h2>Distribution</h2><div id="distribution"></div></section>
<section><h2>Figures</h2>
<div class="figures"><table>${row('th', columns)}${body.map((cells) => row('td', cells)).join('\n')}</table></div>
<ul>${remarks(findings)
    .map((line) => `<li>${escaped(line)}</li>`)
    .join('\n')}</ul>
</section>
</div>
<script type="application/json" id="data">${JSON.stringify(chartData(findings)).replaceAll('<', '\\u003c')}</script>
<script>${library('uPlot.iife.min.js')}</script>
<script>${CHART_SCRIPT}</script>
</html>
`;
}
