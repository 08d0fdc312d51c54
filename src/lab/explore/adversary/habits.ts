// What insiders do all the time. Habits outlast the healing, so the site must recover in spite of them.
import type { PrimeMessage, Timing } from '../../../prime/messages.js';
import type { Move } from '../scene.js';
import type { Coalition } from './coalition.js';
import type { Insider } from './insider.js';
import { EVERY_PHASE, type Kind, primeKindOf } from './kinds.js';
import { feedPiecemeal } from './piecemeal.js';
import { doctorReports, offerRivalLists, signRivalReplays } from './view-change-habits.js';

/** Takes the habit up, and may say in what form. */
type Habit = (coalition: Coalition) => string | undefined;

/** Has every insider send what `change` gives, and counts the move once that is something else. */
function alter(
  coalition: Coalition,
  move: Move,
  change: (message: PrimeMessage, to: number, insider: Insider) => PrimeMessage | undefined,
): void {
  for (const insider of coalition.insiders) {
    insider.outgoing.push((message, to) => {
      const changed = change(message, to, insider);
      if (changed !== message) coalition.scene.moves.add(move);
      return changed;
    });
  }
}

function withhold(coalition: Coalition, move: Move, kinds: Kind[], from: number[]): string {
  alter(coalition, move, (message, to) =>
    from.includes(to) && kinds.includes(primeKindOf(message)) ? undefined : message,
  );
  return `no ${kinds.join(', ')} to seats ${from.toSorted().join(' ')}`;
}

const neverVote: Habit = (coalition) => {
  const { random, scene, victims } = coalition;
  const kinds: Kind[] = random.chance(0.85) ? ['prepare', 'commit', 'decided'] : ['commit', 'decided'];
  return withhold(coalition, 'never vote', kinds, scene.some(victims, 0.8));
};

const neverEndorse: Habit = (coalition) => {
  const kinds: Kind[] = ['reportList', 'endorsement', 'viewChangeProof'];
  // It helps only with a view change that brings it the lead.
  alter(coalition, 'never endorse', (message, _, { seat }) =>
    coalition.leader !== seat && kinds.includes(primeKindOf(message)) ? undefined : message,
  );
  return undefined;
};

const keepSilent: Habit = (coalition) => {
  const { random, scene, victims } = coalition;
  const kinds = random.sample<Kind>([...EVERY_PHASE, 'pong', 'status'], random.integer(1, 5));
  return withhold(coalition, 'keep silent', kinds, scene.some(victims));
};

const lag: Habit = (coalition) => {
  const { random, scene, victims, hopMs } = coalition;
  const kinds = random.sample<Kind>([...EVERY_PHASE, 'pong'], random.integer(1, 5));
  const slowed = scene.some(victims);
  const lagMs = random.pick([hopMs, 3 * hopMs, 120]);
  alter(coalition, 'lag', (message, to, insider) => {
    if (!slowed.includes(to) || !kinds.includes(primeKindOf(message))) return message;
    scene.sim.clock.after(lagMs, () => insider.send([to], message));
    return undefined;
  });
  return `${kinds.join(', ')} by ${lagMs} ms`;
};

/** It never keeps the lead, so the correct servers' turns keep coming round. */
const abdicate: Habit = (coalition) =>
  withhold(coalition, 'abdicate', ['proposal', 'replay'], coalition.victims);

function lieInPings(coalition: Coalition, style: 'accusing' | 'excusing' | 'two-faced'): string {
  const timing = (us: number): Timing => ({ typicalUs: us, worstUs: us });
  const [instant, endless] = [timing(0), timing(1e9)];
  // Either the leader is slow and the network fast, or the reverse. Two-faced, it tells each to half.

  alter(coalition, 'lie in pings', (message, to) => {
    if (message.type !== 'ping') return message;
    const accuses = style === 'two-faced' ? to % 2 === 0 : style === 'accusing';
    const [turnaround, bound] = accuses ? [endless, instant] : [instant, endless];
    const { view } = coalition.dossier;
    return { ...message, view, turnaround, bound, roundTrips: message.roundTrips.map(() => bound) };
  });
  return style;
}

const lieAnyWay: Habit = (coalition) =>
  lieInPings(coalition, coalition.random.pick(['accusing', 'accusing', 'excusing', 'two-faced']));

/** Delays that it causes count against the leader only if it complains of them too. */
const overwork: Habit = (coalition) => `${feedPiecemeal(coalition)}, ${lieInPings(coalition, 'accusing')}`;

const signRivalProposals: Habit = (coalition) => {
  const [deceived] = coalition.split();
  const every = coalition.random.pick([1, 3, 5]);
  alter(coalition, 'sign rival proposals', (message, to, insider) => {
    if (message.type !== 'signed' || message.signer !== insider.seat || !deceived.includes(to))
      return message;
    const { statement } = message;
    if (statement.type !== 'proposal' || statement.slot % every !== 0) return message;
    return insider.sign({ ...statement, matrix: statement.matrix.slice(2) });
  });
  return `one slot in ${every}`;
};

const SLOW_HOP_MS = 20;
/** Each with the share of coalitions that have it. */
const HABITS: [Move, number, Habit][] = [
  ['never vote', 0.45, neverVote],
  ['never endorse', 0.4, neverEndorse],
  ['keep silent', 0.15, keepSilent],
  ['lag', 0.1, lag],
  ['abdicate', 0.08, abdicate],
  ['lie in pings', 0.35, lieAnyWay],
  ['doctor reports', 0.6, doctorReports],
  ['offer rival lists', 0.7, offerRivalLists],
  ['sign rival replays', 0.7, signRivalReplays],
  ['sign rival proposals', 0.08, signRivalProposals],
  ['feed the leader piecemeal', 0.06, overwork],
];

export function takeUpHabits(coalition: Coalition): void {
  if (coalition.insiders.length === 0) return;
  for (const [name, share, habit] of HABITS) {
    if (!coalition.random.chance(share)) continue;
    // On a fast network, extra slots cost the simulator more than they cost the leader.
    if (habit === overwork && coalition.hopMs < SLOW_HOP_MS) continue;
    const form = habit(coalition);
    coalition.scene.note(`habit: ${name}${form ? ` (${form})` : ''}`);
  }
}
