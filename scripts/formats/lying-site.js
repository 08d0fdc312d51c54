// What a faulty site adds to its seals. Its servers all add the same, as it depends on the block alone.
import { fromRelease } from './release.js';

const { encode, Random, paxosMessage, primeMessage, statement, transferMessage } = await fromRelease(
  'codec/schema',
  'lab/random',
  'paxos/messages',
  'prime/messages',
  'transfer/messages',
);

const transfer = (message) => ({ type: 'transfer', body: encode(transferMessage, message) });
const prime = (message) => ({ type: 'protocol', body: encode(primeMessage, message) });
const signed = (message) => ({ type: 'statement', body: encode(statement, message) });

/** Asks again and again for snapshots, chunks and the log. */
export function flood({ frontier: { slot }, view, standing }, blockSlot) {
  const zeros = [0, 0, 0, 0];
  const vectors = { eligible: zeros, certified: zeros, wanted: [9, 9, 9, 9] };
  const executed = Math.max(0, slot - 1 - (blockSlot % 3));
  const paxos = (body) => ({ type: 'protocol', body: encode(paxosMessage, { view, executed, body }) });
  const requests = standing
    ? [prime({ type: 'fetch', view: view.number, installed: true, executed, ...vectors })]
    : [
        paxos({ type: 'fetch' }),
        paxos({ type: 'status', logStart: 0, asks: true, doubts: false, suspects: false }),
      ];
  const letters = [0, 1, 2].flatMap((ahead) => [
    transfer({ type: 'pin', target: slot + ahead }),
    transfer({ type: 'read', position: slot + ahead - 1, from: '', whole: ahead === 1 }),
    ...requests,
  ]);
  return [
    ...letters,
    ...letters,
    ...(blockSlot % 7 === 0 ? [transfer({ type: 'keepLog', position: 1 })] : []),
  ];
}

/** Asks the leader to cover each choice of all the summaries but one. */
export function matrices({ peers }) {
  const rows = peers.flatMap(({ row }) => row ?? []);
  return rows.map((left) => prime({ type: 'matrix', matrix: rows.filter((row) => row !== left) }));
}

/** Speaks wide-area Prime out of turn, without proofs, and about what never happened. */
export function lies({ frontier, view: { number }, peers }, blockSlot) {
  const random = new Random(blockSlot);
  const near = (value) => value + random.pick([0, 0, 1, 2]);
  const [view, slot, origin] = [near(number), near(frontier.slot + 1), random.pick([0, 1, 2, 3])];
  const sequence = near(frontier.eligible[origin] + 1);
  const digest = 'd'.repeat(32);
  const cut = { eligible: frontier.eligible.map(near), time: frontier.time };
  const matrix = peers.flatMap(({ row }) => (row && random.chance(0.7) ? [row] : []));
  const signatures = [0, 1, 2].map((signer) => ({ signer, proof: Buffer.alloc(0) }));
  const list = { reports: [0, 1, 2].map((each) => ({ origin: each, digest })), start: slot };
  const timing = { typicalUs: 9_000_000, worstUs: 9_000_000 };
  const certificate = { view, slot, cut, signatures };
  const choices = [
    signed({
      type: 'summary',
      incarnation: near(0),
      number: 1,
      certified: cut.eligible,
      clock: 2 ** 40,
      due: 0,
    }),
    signed({ type: 'proposal', view, slot, matrix }),
    signed({ type: 'prepare', view, slot, cut }),
    signed({ type: 'commit', view, slot, cut }),
    signed({ type: 'newLeader', view }),
    signed({ type: 'endorsement', view, list }),
    signed({ type: 'replay', view, list, signatures }),
    signed({ type: 'rejoin', incarnation: near(3), nonce: digest }),
    prime({ type: 'request', sequence, payload: Buffer.of(1, 1, 1, 0) }),
    prime({ type: 'acks', acks: [{ origin, sequence, digest }] }),
    prime({ type: 'reconcile', origin, sequence, digest, part: { data: Buffer.alloc(8), path: [digest] } }),
    prime({ type: 'matrix', matrix }),
    prime({ type: 'ping', number: slot, view, roundTrips: [timing], turnaround: timing, bound: timing }),
    prime({ type: 'pong', number: slot }),
    prime({ type: 'newLeaderProof', view, signatures }),
    prime({
      type: 'report',
      view,
      origin,
      report: { incarnation: 0, executed: slot, prepared: [certificate] },
    }),
    prime({ type: 'echo', view, origin, incarnation: 0, digest }),
    prime({ type: 'ready', view, origin, incarnation: 0, digest }),
    prime({ type: 'reportList', view, list }),
    prime({ type: 'viewChangeProof', view, list, signatures }),
    prime({ type: 'status', view, executed: slot + 50, logStart: slot, endsAnswer: random.chance(0.5) }),
    prime({ type: 'decided', certificate }),
    prime({ type: 'hello', nonce: digest }),
    transfer({ type: 'offer', target: slot, position: slot, pinned: slot }),
    transfer({ type: 'chunk', position: slot, from: '', digest, data: Buffer.of(0, 1) }),
    { type: 'protocol', body: Buffer.of(255) },
  ];
  // A site that is caught is ignored for a while, so most lies are told alone.
  return [random.pick(choices)];
}
