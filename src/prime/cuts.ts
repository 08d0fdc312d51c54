// From summary matrices to cuts. Execution follows the running maximum of the ordered cuts, so a stale
// matrix or a no-op executes nothing twice.
import { nthHighest, type Quorum } from '../base/quorum.js';
import type { Cut, PoSummary } from './messages.js';

function eligibleIn(matrix: PoSummary[], quorum: Quorum): number[] {
  const eligible: number[] = [];
  for (let origin = 0; origin < quorum.size; origin++) {
    const column = matrix.map((row) => row.statement.certified[origin] ?? 0);
    eligible.push(nthHighest(column, quorum.mostlyCorrect));
  }
  return eligible;
}

/** What ordering this matrix achieves. The faulty cannot push its time past every correct reading. */
export function cutOf(matrix: PoSummary[], quorum: Quorum): Cut {
  const readings = matrix.map((row) => row.statement.clock);
  return { eligible: eligibleIn(matrix, quorum), time: nthHighest(readings, quorum.oneCorrect) };
}

/** What a leader who has this matrix must achieve. Time counts only as far as a deadline has passed. */
export function demandOf(matrix: PoSummary[], quorum: Quorum): Cut {
  const deadlines = matrix.map((row) => row.statement.due);
  return { eligible: eligibleIn(matrix, quorum), time: nthHighest(deadlines, quorum.oneCorrect) };
}

export function dominates(higher: readonly number[], lower: readonly number[]): boolean {
  return lower.every((value, index) => (higher[index] ?? 0) >= value);
}

export function covers(cut: Cut, demand: Cut): boolean {
  return cut.time >= demand.time && dominates(cut.eligible, demand.eligible);
}

export function joinCuts(left: Cut, right: Cut): Cut {
  return {
    eligible: left.eligible.map((value, origin) => Math.max(value, right.eligible[origin] ?? 0)),
    time: Math.max(left.time, right.time),
  };
}

export function meetCuts(left: Cut, right: Cut): Cut {
  return {
    eligible: left.eligible.map((value, origin) => Math.min(value, right.eligible[origin] ?? 0)),
    time: Math.min(left.time, right.time),
  };
}

export function cutKey({ eligible, time }: Cut): string {
  return `${time}:${eligible.join()}`;
}
