// The latency that a malicious leader cannot exceed without being replaced (thesis 4.5).
import { sealGapMs } from '../../links/geometry.js';
import type { ReplicaStatus, Turnaround } from '../../replica/contract.js';
import type { Topology } from '../../topology/topology.js';

/** A leader is judged on its typical turnaround and on its worst, so there is a bound for each. */
export interface DelayBound {
  typicalMs: number;
  worstMs: number;
}

/**
 * One ordering: six message delays, the leader's acceptable turnaround, and two waits for company.
 * With the turnaround written out, this is the thesis's 6L + 2KL + 3 aggregation delays.
 */
function orderingBound(turnarounds: (Turnaround | undefined)[]): DelayBound | undefined {
  const bounds = turnarounds.flatMap((turnaround) => {
    if (turnaround?.acceptableTypicalMs === undefined || turnaround.acceptableWorstMs === undefined)
      return [];
    const restMs = 3 * turnaround.roundTripMs + turnaround.coalesceMs + turnaround.summaryWaitMs;
    return {
      typicalMs: restMs + turnaround.acceptableTypicalMs,
      worstMs: restMs + turnaround.acceptableWorstMs,
    };
  });
  if (bounds.length === 0) return undefined;
  return {
    typicalMs: Math.max(...bounds.map(({ typicalMs }) => typicalMs)),
    worstMs: Math.max(...bounds.map(({ worstMs }) => worstMs)),
  };
}

/** From the round trips that servers have measured; undefined until they have. */
export function delayBound(topology: Topology, statuses: ReplicaStatus[]): DelayBound | undefined {
  const local = orderingBound(statuses.map(({ turnaround }) => turnaround));
  if (!local || topology.sites.length === 1) return local;
  const { wan, pairs } = topology.emulate;
  const crossingMs = Math.max(...[wan, ...pairs].map((path) => (path ? path.delayMs + path.jitterMs : 0)));
  const sealWaitMs = Math.max(...topology.sites.map(({ index }) => sealGapMs(topology, index)));
  const total = (wide: DelayBound, orderings: number, crossings: number): DelayBound => ({
    typicalMs: wide.typicalMs + orderings * local.typicalMs + crossings * (sealWaitMs + crossingMs),
    worstMs: wide.worstMs + orderings * local.worstMs + crossings * (sealWaitMs + crossingMs),
  });
  if (topology.wideArea === 'prime') {
    // Round trips between sites already include their own ordering. The last crossing is the reply's.
    const wide = orderingBound(statuses.map(({ wideTurnaround }) => wideTurnaround));
    return wide && total(wide, 1, 1);
  }
  // A call is forwarded, then proposed, and among more than three sites its acceptances cross too.
  // Each crossing ends in an ordering, as the call's entry does.
  const crossings = topology.sites.length > 3 ? 3 : 2;
  return wan ? total({ typicalMs: 0, worstMs: 0 }, crossings + 1, crossings) : undefined;
}
