// What a test says in the name of the other participants: 0, 1 and 3, in a group of four.
import { encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { payload, report as reportCodec } from '../../src/prime/messages.js';
import { signedBy } from './group.js';

export { signedBy };
export const OTHERS = [0, 1, 3];
export const NOTHING = [0, 0, 0, 0];

export function forged(signed) {
  return { ...signed, proof: Buffer.from('forged') };
}

export function summary(signer: number, fields = {}) {
  const unsigned = { incarnation: 0, number: 1, certified: NOTHING, clock: 0, due: 0, ...fields };
  return signedBy(signer, { type: 'summary', ...unsigned });
}

/** Cuts that differ only in their time need no requests, and are easy to tell apart. */
export function cutAt(time: number, eligible = NOTHING) {
  return { eligible, time };
}

/** A matrix that demands, and achieves, that cut. */
export function matrixAt(time: number, certified = NOTHING, signers = OTHERS) {
  return signers.map((signer) => summary(signer, { number: time, certified, clock: time, due: time }));
}

export function proposal(slot: number, matrix = matrixAt(slot), view = 0, signer = view % 4) {
  return signedBy(signer, { type: 'proposal', view, slot, matrix });
}

export function vote(type: 'prepare' | 'commit', signer: number, slot: number, cut = cutAt(slot), view = 0) {
  return signedBy(signer, { type, view, slot, cut });
}

export function signatures(statement, signers = OTHERS) {
  return signers.map((signer) => ({ signer, proof: signedBy(signer, statement).proof }));
}

export function certificate(type, slot: number, cut = cutAt(slot), view = 0, signers = OTHERS) {
  return { view, slot, cut, signatures: signatures({ type, view, slot, cut }, signers) };
}

export function decided(slot: number, cut = cutAt(slot)) {
  return { type: 'decided', certificate: certificate('commit', slot, cut) };
}

export function request(sequence: number, events: (string | Buffer)[] = ['event'], rejoins = []) {
  const encoded = encode(payload, { events: events.map((event) => Buffer.from(event)), rejoins });
  return { type: 'request', sequence, payload: encoded };
}

export function ack(origin: number, { sequence, payload }) {
  return { type: 'acks', acks: [{ origin, sequence, digest: sha256(payload) }] };
}

export function nonceOf(text: string) {
  return sha256(Buffer.from(text));
}

export function rejoin(signer: number, incarnation = 1, nonce = nonceOf('another life')) {
  return signedBy(signer, { type: 'rejoin', incarnation, nonce });
}

export function election(view: number, signers = OTHERS) {
  return { type: 'newLeaderProof', view, signatures: signatures({ type: 'newLeader', view }, signers) };
}

export function report(prepared = [], executed = 0, incarnation = 0) {
  return { incarnation, executed, prepared };
}

export function digestOf(contents) {
  return sha256(encode(reportCodec, contents));
}

/** Names these reports, by origin. */
export function listOf(reports: Record<number, unknown>, start: number) {
  const named = Object.entries(reports).map(([origin, each]) => ({
    origin: +origin,
    digest: digestOf(each),
  }));
  return { reports: named, start };
}

export function endorsed(view: number, list, signers = OTHERS) {
  return { view, list, signatures: signatures({ type: 'endorsement', view, list }, signers) };
}

export function replay(view: number, list, signer = view % 4, signers = OTHERS) {
  return signedBy(signer, { type: 'replay', ...endorsed(view, list, signers) });
}

export function status(fields = {}) {
  return { type: 'status', view: 0, executed: 0, logStart: 0, endsAnswer: false, ...fields };
}

export function fetch(fields = {}) {
  const vectors = { eligible: NOTHING, certified: NOTHING, wanted: NOTHING };
  return { type: 'fetch', view: 0, installed: true, executed: 0, ...vectors, ...fields };
}

export function ping(number: number, fields = {}) {
  const turnaround = { typicalUs: 0, worstUs: 0 };
  return { type: 'ping', number, view: 0, roundTrips: [], turnaround, bound: undefined, ...fields };
}
