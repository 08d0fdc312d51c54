// Makes work for the leader. An insider fills its own stream, and then shows the leader matrices of overheard
// rows, each of which makes one more of those requests eligible and none of which covers another.

import { at } from '../../../base/at.js';
import { encode } from '../../../codec/schema.js';
import { sha256 } from '../../../crypto/hash.js';
import { STREAM_WINDOW } from '../../../prime/config.js';
import { payload } from '../../../prime/messages.js';
import type { Coalition } from './coalition.js';
import { primeKindOf } from './kinds.js';

const EMPTY = encode(payload, { events: [], rejoins: [] });
const MIN_INTERVAL_MS = 20;
/** Its replica would give the game away by these, once it has seen summaries that it never signed. */
const OWN_WORDS = ['summary', 'rejoin'];
/** It starts afresh with each leader, and tires of one that withstands it. */
const ROUNDS_PER_LEADER = 120;

export function feedPiecemeal(coalition: Coalition): string {
  const { random, scene, dossier, victims, insiders } = coalition;
  const insider = random.pick(insiders);
  const { seat } = insider;
  const burst = random.pick([2, 8, 8]);
  const hidesFromLeader = random.chance(0.8);
  const incarnation = random.pick([0, 1000, 1000, 1000]);
  let shown = 0;
  let ordered = 0;
  let rounds = 0;
  let view = 0;

  for (const each of insiders) {
    each.outgoing.push((message) => (OWN_WORDS.includes(primeKindOf(message)) ? undefined : message));
  }
  scene.needsLongWatch = true;
  coalition.listeners.push((message) => {
    if (message.type === 'signed' && message.statement.type === 'commit')
      ordered = Math.max(ordered, message.statement.cut.eligible[seat] ?? 0);
  });

  const fillStream = (to: number[]): void => {
    for (let left = 2 * burst; left > 0 && insider.sequence < ordered + STREAM_WINDOW - burst; left--) {
      const sequence = coalition.nextSequence(insider);
      insider.send(to, { type: 'request', sequence, payload: EMPTY });
      for (const other of insiders)
        other.send(to, { type: 'acks', acks: [{ origin: seat, sequence, digest: sha256(EMPTY) }] });
    }
  };

  const showMatrices = (followers: number[]): void => {
    const rows = coalition.matrix(followers);
    const certified = Math.min(...rows.map(({ statement }) => at(statement.certified, seat)));
    shown = Math.max(shown, ordered);
    for (let step = 0; step < burst && rows.length > 0 && shown < certified; step++) {
      shown++;
      const claims = coalition.servers.map((_, origin) => (origin === seat ? shown : burst - step));
      const own = insiders.map((each) => coalition.row(each, { certified: claims }));
      const matrix = coalition.matrix(followers, own);
      coalition.play('feed the leader piecemeal', insider, [coalition.leader], { type: 'matrix', matrix });
    }
  };

  const round = (): void => {
    scene.sim.clock.after(Math.max(MIN_INTERVAL_MS, 0.6 * coalition.hopMs), round);
    if (view !== dossier.view) [view, rounds, shown] = [dossier.view, 0, 0];
    if (!scene.isHealed || !victims.includes(coalition.leader) || ++rounds > ROUNDS_PER_LEADER) return;
    const followers = victims.filter((victim) => victim !== coalition.leader);
    if (rounds === 1) {
      const certified = coalition.servers.map(() => 0);
      for (const each of insiders)
        each.send(victims, { type: 'signed', ...coalition.row(each, { incarnation, certified }) });
    }
    fillStream(hidesFromLeader ? followers : victims);
    showMatrices(followers);
  };
  round();
  return `${burst} at a time, as incarnation ${incarnation}${hidesFromLeader ? ', behind its back' : ''}`;
}
