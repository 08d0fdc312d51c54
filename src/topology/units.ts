// Quantities in a topology. A number whose unit would have to be guessed is refused.
import type { Field } from './field.js';
import { quote } from './input-error.js';

const MAX_DURATION_MS = 60_000;
const MIN_BITS_PER_SECOND = 1000;
const MAX_BITS_PER_SECOND = 1e12;

const MS_PER_UNIT = new Map([
  ['us', 0.001],
  ['μs', 0.001],
  ['ms', 1],
  ['msec', 1],
  ['s', 1000],
  ['sec', 1000],
]);
const BITS_PER_PREFIX = new Map([
  ['', 1],
  ['k', 1e3],
  ['m', 1e6],
  ['g', 1e9],
]);

function quantity(field: Field, example: string): { amount: number; unit: string; shown: string } {
  const text = field.text();
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?|\.\d+)\s*([\p{L}%/]*)$/u.exec(text.normalize('NFKC')) ?? [];
  const shown = `${field.label} ${quote(text)}`;
  if (digits === undefined) field.fail(`cannot read ${shown}; write it like ${example}, and not below zero`);
  return { amount: Number(digits), unit, shown };
}

export function durationMs(field: Field): number {
  const { amount, unit, shown } = quantity(field, '50ms');
  if (unit === '' && amount === 0) return 0;
  if (unit === '') field.fail(`${shown} has no unit; write ${amount}ms for milliseconds`);
  const scale =
    MS_PER_UNIT.get(unit.toLowerCase()) ?? field.fail(`${shown} has an unknown unit; use us, ms or s`);
  const ms = Math.round(amount * scale * 1000) / 1000;
  return ms <= MAX_DURATION_MS ? ms : field.fail(`${shown} is above the limit of ${MAX_DURATION_MS / 1000}s`);
}

export function bitsPerSecond(field: Field): number {
  const { amount, unit, shown } = quantity(field, '10Mbps');
  if (unit === '') field.fail(`${shown} has no unit; write ${amount}Mbps for megabits a second`);
  if (/B(ps|\/s)$/.test(unit))
    field.fail(`${shown} reads as bytes; give bits a second, in Kbps, Mbps or Gbps`);
  const [, prefix = '?'] = /^([kmg]?)(?:bps|b\/s|bits?(?:\/s)?)$/.exec(unit.toLowerCase()) ?? [];
  const scale =
    BITS_PER_PREFIX.get(prefix) ?? field.fail(`${shown} has an unknown unit; use Kbps, Mbps or Gbps`);
  const bits = Math.round(amount * scale);
  if (bits >= MIN_BITS_PER_SECOND && bits <= MAX_BITS_PER_SECOND) return bits;
  return field.fail(`${shown} must be from 1Kbps to 1000Gbps; leave it out for no limit`);
}

/** `1%`, or the fraction `0.01`. */
export function fraction(field: Field): number {
  const { amount, unit, shown } = quantity(field, '1%');
  if (unit === '%' && amount <= 100) return Number(`${amount.toFixed(10)}e-2`);
  if (unit === '' && amount < 1) return amount;
  return field.fail(`${shown} must be a percentage from 0% to 100%, such as 1%, or a fraction below 1`);
}

export function factor(field: Field, least: number, most: number): number {
  const { amount, unit, shown } = quantity(field, '2.5');
  if (unit === '' && amount >= least && amount <= most) return amount;
  return field.fail(`${shown} must be a plain number from ${least} to ${most}`);
}
