// A measurement as rows and sentences, which the terminal and the report both show.
import type { AttackResult, Findings, Measurement } from './measure.js';
import type { Phase } from './phases.js';

function figure(value: number): string {
  return value.toFixed(value < 100 ? 1 : 0);
}

export function heading({ topology, workload, simulated }: Measurement): string {
  const { clients, rate, valueBytes } = workload;
  const load = rate ? `${rate} calls a second over ${clients} clients` : `${clients} closed-loop clients`;
  return `${topology}${simulated ? ' (SIMULATED)' : ''}: ${load}, ${valueBytes}-byte values`;
}

function phaseCells({ opsPerSecond, p50, p99, max, failed, viewChanges }: Phase): string[] {
  return [...[opsPerSecond, p50, p99, max].map(figure), String(failed), String(viewChanges)];
}

const PHASE_COLUMNS = ['calls/s', 'p50 ms', 'p99 ms', 'max ms', 'failed', 'view changes'];

/** The first row names the columns. */
export function rows({ phases, attacks }: Measurement): string[][] {
  if (phases.attack || attacks.length === 0) {
    return [
      ['phase', ...PHASE_COLUMNS],
      ...Object.entries(phases).map(([name, phase]) => [name, ...phaseCells(phase)]),
    ];
  }
  const attackRow = ({ name, attack, ratios, acted, caught }: AttackResult): string[] => [
    name,
    ...phaseCells(attack),
    `${Math.round(ratios.opsPerSecond * 100)}%`,
    `${ratios.p50.toFixed(2)}x`,
    `${ratios.p99.toFixed(2)}x`,
    String(acted),
    String(caught.length),
  ];
  return [
    ['attack', ...PHASE_COLUMNS, 'rate kept', 'p50', 'p99', 'acted', 'caught'],
    ['(baseline)', ...phaseCells(phases.baseline), '', '', '', '', ''],
    ...attacks.map(attackRow),
  ];
}

function describeAttack({ name, on, acted, ratios }: AttackResult): string[] {
  const kept = Math.round(ratios.opsPerSecond * 100);
  return [
    `${name} ran on ${on.join(', ')}, and acted ${acted} times.`,
    `Under it, p50 was ${ratios.p50} times the baseline's, p99 ${ratios.p99} times, and throughput ${kept}%.`,
  ];
}

export function remarks({ measurement, anomaly, digests }: Findings): string[] {
  const { attacks, phases, delayBound, digestsEqual, costModel } = measurement;
  const lines: string[] = [];
  for (const attack of attacks) {
    const label = phases.attack ? '' : `${attack.name}: `;
    if (phases.attack) lines.push(...describeAttack(attack));
    if (phases.attack && attack.caught.length === 0)
      lines.push('No server was caught with proof of cheating.');
    for (const { culprit, evidence, witnesses } of attack.caught) {
      lines.push(`${label}${culprit} was caught by ${witnesses}: it ${evidence}.`);
    }
    if (attack.warning) lines.push(`${label}Warning: ${attack.warning}`);
    for (const error of attack.errors) lines.push(`${label}The script stopped on ${error}`);
  }
  if (attacks.length > 0 && !phases.attack)
    lines.push('Ratios compare each attack with the quiet spells just before and after it.');
  if (delayBound) {
    const { typicalMs, worstMs } = delayBound;
    lines.push(
      `Delay bound while a leader keeps its place: ${figure(typicalMs)} ms typically, ${figure(worstMs)} ms at worst.`,
    );
  }
  lines.push(
    anomaly ? `The history is NOT linearizable. ${anomaly}` : 'The history of every call is linearizable.',
  );
  if (!digestsEqual) lines.push('The correct servers did NOT reach one digest.');
  else if (digests.digest)
    lines.push(
      `All ${digests.compared} correct servers that answered hold one digest: ${digests.digest.slice(0, 16)}.`,
    );
  else lines.push(`The digests of ${digests.compared} correct servers agree wherever their positions met.`);
  if (costModel) lines.push(`These figures are simulated. Cost model: ${costModel}.`);
  return lines;
}
