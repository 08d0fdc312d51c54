// What an insider can say at any one moment, in or out of its role.

import { at } from '../../../base/at.js';
import { encode } from '../../../codec/schema.js';
import { type PrimeMessage, payload, type Signatures } from '../../../prime/messages.js';
import type { Move } from '../scene.js';
import type { Coalition } from './coalition.js';
import type { Tally } from './dossier.js';
import { forgedEvent, forgedParts } from './forged-events.js';
import type { Insider } from './insider.js';

/** Sends a message, by default to some of the victims. */
type Say = (message: PrimeMessage, to?: readonly number[]) => void;
type Strike = (coalition: Coalition, insider: Insider, say: Say) => void;

const HUGE = 2 ** 40;

function request(sequence: number, events: Buffer[]): PrimeMessage {
  return { type: 'request', sequence, payload: encode(payload, { events, rejoins: [] }) };
}

/** Signatures that do not certify this statement: too few, repeated, made up, or given for something else. */
function falseSignatures(coalition: Coalition, tally: Tally): Signatures {
  const { random, quorum, dossier } = coalition;
  const few = coalition.signaturesOf(tally).slice(1 - quorum.intersecting);
  const borrowed = dossier.talliesOf('prepare').at(-1) ?? tally;
  return random.pick([
    () => [],
    () => few,
    () => few,
    () => coalition.servers.map((_, index) => at(few, index % few.length)),
    () => coalition.servers.map((_, signer) => ({ signer, proof: at(few, 0).proof })),
    () => coalition.signaturesOf(borrowed),
  ])();
}

const forgeProof: Strike = (coalition, insider, say) => {
  const { random, dossier } = coalition;
  const { view } = dossier;
  const slot = dossier.slot + random.integer(0, 1);
  const cut = { eligible: coalition.certified(), time: random.integer(0, 5000) };
  const vote = dossier.talliesOf('prepare').at(-1)?.statement ?? { view, slot, cut };
  const list = { reports: [], start: slot + random.integer(0, 2) };
  const endorsing = (): Signatures =>
    falseSignatures(coalition, { statement: { type: 'endorsement', view, list }, signatures: [] });
  const certifying = (type: 'prepare' | 'commit', fields: Omit<typeof vote, 'type'>) => ({
    ...fields,
    signatures: falseSignatures(coalition, { statement: { ...fields, type }, signatures: [] }),
  });
  const electing = (next: number): Signatures =>
    falseSignatures(coalition, { statement: { type: 'newLeader', view: next }, signatures: [] });
  const prepared = [certifying('prepare', { view: Math.max(0, view - 1), slot, cut })];
  const report = { incarnation: 0, executed: Math.max(0, slot - 1), prepared };
  say(
    random.pick<() => PrimeMessage>([
      () => ({ type: 'decided', certificate: certifying('commit', vote) }),
      () => ({ type: 'decided', certificate: certifying('commit', { view, slot, cut }) }),
      () => ({ type: 'newLeaderProof', view: view + 1, signatures: electing(view + 1) }),
      () => ({ type: 'viewChangeProof', view, list, signatures: endorsing() }),
      () => insider.sign({ type: 'replay', view, list, signatures: endorsing() }),
      () => ({ type: 'report', view, origin: insider.seat, report }),
      () => ({ ...insider.sign({ type: 'proposal', view, slot, matrix: [] }), signer: coalition.leader }),
      () => ({ ...insider.sign({ type: 'commit', view, slot, cut }), proof: random.bytes(64) }),
    ])(),
  );
};

export const STRIKES = {
  'ask to rejoin': ({ random }, insider, say) => {
    if (!insider.server.running) return;
    // With its replica's own nonce, it goes on voting as the new incarnation.
    const nonce = random.chance(0.7) ? insider.nonce : random.bytes(32).toString('latin1');
    say(insider.sign({ type: 'rejoin', incarnation: insider.server.status().incarnation + 1, nonce }));
  },

  'reveal certificates': (coalition, _, say) => {
    const to = coalition.scene.some(coalition.victims, 0.8);
    for (const certificate of coalition.certificates('commit', 0).slice(-4))
      say({ type: 'decided', certificate }, to);
  },

  'propose out of turn': (coalition, insider, say) => {
    const { view, slot } = coalition.dossier;
    const matrix = coalition.matrix(coalition.scene.some(coalition.victims));
    say(
      insider.sign({ type: 'proposal', view, slot: slot + coalition.random.pick([0, 1, 1, 2, 40]), matrix }),
    );
  },

  'replay out of turn': (coalition, insider, say) => {
    const { dossier, random } = coalition;
    const proofs = dossier.talliesOf('endorsement').filter((tally) => coalition.canCertify(tally));
    if (proofs.length === 0) return;
    const tally = random.pick(proofs);
    const proof = {
      view: dossier.view,
      list: tally.statement.list,
      signatures: coalition.signaturesOf(tally),
    };
    say(
      random.chance(0.7) ? insider.sign({ type: 'replay', ...proof }) : { type: 'viewChangeProof', ...proof },
    );
  },

  'vote both ways': (coalition, insider, say) => {
    const { view, slot } = coalition.dossier;
    for (const [time, to] of coalition.split().entries()) {
      const cut = { eligible: coalition.certified(), time };
      for (const type of ['prepare', 'commit'] as const)
        say(insider.sign({ type, view, slot: slot + 1, cut }), to);
    }
  },

  'forge a proof': forgeProof,

  'repeat old messages': ({ dossier, random }, _, say) => {
    for (const kept of random.sample([...dossier.kept.values()], 4)) say(random.pick(kept));
  },

  'sign any summary': (coalition, insider, say) => {
    const { random } = coalition;
    const clock = random.pick([0, HUGE]);
    const row = coalition.row(insider, {
      incarnation: random.pick([0, 1, 2, 1000, HUGE]),
      number: random.pick([1, 1000, HUGE]),
      certified: coalition.certified().map((sequence) => random.pick([0, sequence, sequence + 1, HUGE])),
      clock,
      due: random.pick([0, clock]),
    });
    say({ type: 'signed', ...row });
  },

  'build a matrix': (coalition, insider, say) => {
    const own = coalition.insiders.map((each) =>
      coalition.row(each, { incarnation: coalition.random.pick([0, 1000]), number: HUGE + insider.seat }),
    );
    const matrix = coalition.matrix(coalition.scene.some(coalition.victims), own);
    say({ type: 'matrix', matrix }, [coalition.leader]);
  },

  'accuse the leader': ({ dossier, random }, insider, say) => {
    say(insider.sign({ type: 'newLeader', view: dossier.view + random.pick([1, 1, 2]) }));
  },

  'lie about progress': ({ dossier, random }, _, say) => {
    const claim = (): number => random.pick([0, dossier.slot + 1, dossier.slot + 100, HUGE]);
    say({
      type: 'status',
      view: dossier.view,
      executed: claim(),
      logStart: claim(),
      endsAnswer: random.chance(0.5),
    });
  },

  'send rival requests': (coalition, insider, say) => {
    const sequence = coalition.nextSequence(insider);
    const [first, second] = coalition.split();
    const old = coalition.dossier.kept.get('request')?.at(-1);
    say(request(sequence, []), first);
    if (old?.type === 'request') say({ ...old, sequence }, second);
    // Its word makes the position eligible although some victims hold the other request.
    const certified = coalition.certified().with(insider.seat, sequence);
    say(
      { type: 'signed', ...coalition.row(insider, { number: HUGE + sequence, certified }) },
      coalition.victims,
    );
  },

  'forge an event': (coalition, insider, say) => {
    say(request(coalition.nextSequence(insider), [forgedEvent(coalition)]), coalition.victims);
  },

  'forge a seal': (coalition, insider, say) => {
    const parts = forgedParts(coalition);
    if (parts) say(request(coalition.nextSequence(insider), [parts]), coalition.victims);
  },
} satisfies Partial<Record<Move, Strike>>;

export type StrikeName = keyof typeof STRIKES;

export function strike(coalition: Coalition, name: StrikeName): void {
  const { scene, random, insiders, victims } = coalition;
  if (insiders.length === 0) return;
  const insider = random.pick(insiders);
  scene.note(`${insider.server.id}: ${name}`);
  STRIKES[name](coalition, insider, (message, to = scene.some(victims)) =>
    coalition.play(name, insider, to, message),
  );
}
