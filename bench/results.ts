// What a run collects: rows of the table, and points of latency against throughput.
import type { Window } from './load.js';

export interface Row {
  name: string;
  measured: string;
  /** The figure that the target is about. Undefined where it needs etcd, and etcd is not installed. */
  figure?: number | undefined;
  target?: { atLeast: number } | { atMost: number };
}

export interface Results {
  rows: Row[];
  /** By system. */
  curves: Record<string, (Window & { inFlight: number })[]>;
}

export interface Run {
  windowMs: number;
  rounds: number;
  row(row: Row): void;
  point(system: string, inFlight: number, window: Window): void;
}

export function rounded(value: number): string {
  return value >= 100 ? Math.round(value).toLocaleString('en-US') : String(Number(value.toPrecision(3)));
}

function verdictOf({ figure, target }: Row): string {
  if (!target) return '';
  const wanted =
    'atLeast' in target ? `at least ${rounded(target.atLeast)}` : `at most ${rounded(target.atMost)}`;
  if (figure === undefined) return `${wanted}: not measured`;
  const isMet = 'atLeast' in target ? figure >= target.atLeast : figure <= target.atMost;
  return `${wanted}: ${isMet ? 'met' : 'MISSED'}`;
}

export function tableOf(rows: Row[]): string {
  const cells = rows.map((row) => [
    row.name,
    row.measured,
    row.figure === undefined ? '' : rounded(row.figure),
    verdictOf(row),
  ]);
  const lines = [['Case', 'Measured', 'Figure', 'Target'], ...cells];
  const widths = [0, 1, 2, 3].map((column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return lines
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`)
    .join('\n');
}
