// The wide-area protocol as the logical machine sees it: Paxos, or Prime with sites as its participants. This
// is replicated.

import { quorumOf } from '../../base/quorum.js';
import { followsFirstRules } from '../../base/rules.js';
import { encode, tryDecode } from '../../codec/schema.js';
import type { Digest } from '../../crypto/hash.js';
import type { PublicKeys } from '../../crypto/keyring.js';
import { MAX_BODY_BYTES } from '../../links/messages.js';
import { openLetterProof } from '../../links/seal.js';
import type { LinkEndpoint } from '../../links/site/endpoint.js';
import * as paxos from '../../paxos/context.js';
import { paxosMessage } from '../../paxos/messages.js';
import { Paxos } from '../../paxos/paxos.js';
import type { PrimeHost, PrimeNotice } from '../../prime/config.js';
import { primeMessage, statement } from '../../prime/messages.js';
import { Prime, type Turnaround } from '../../prime/prime.js';
import * as prime from '../../prime/state.js';
import { checkRequest, isLocalRead, requestBody } from '../../service/request.js';
import type { Store } from '../../store/store.js';
import type { Topology } from '../../topology/topology.js';
import { logSlotsOf, type Retention } from '../../transfer/retention.js';
import { globalPrimeConfig } from '../prime-configs.js';
import { isMarker, isProvenMarker, readMarker } from './service-upgrade.js';

/** Wide-area Prime takes no more requests while this much waits or is in flight. */
const MAX_PRIME_PENDING_BYTES = 2 * 1024 * 1024;
const MAX_PRIME_BACKLOG = 4096;

export type WideState = paxos.PaxosState | prime.PrimeState;
export type WideFrontier = paxos.Frontier | prime.Frontier;

export interface WideArea {
  readonly frontier: () => WideFrontier;
  /** How many sites must agree on a piece of state. */
  readonly vouchers: number;
  hasRoom(): boolean;
  /** Takes a signed request, or the marker that begins new rules. */
  submit(entry: Buffer): void;
  receive(from: number, body: Buffer, now: number): void;
  /** A statement that `from` sealed; our own come back this way too. */
  receiveStatement(from: number, body: Buffer, proof: Buffer, now: number): void;
  flush(now: number): number;
  slotsBehind(): number;
  needsSnapshot(): boolean;
  install(frontier: WideFrontier, now: number): void;
  trimLog(keepAfter: number): void;
  stepDown(): void;
  status(): { view: number; leader: number; isMember: boolean; turnaround: Turnaround | undefined };
}

export interface WideOptions {
  topology: Topology;
  site: number;
  keys: PublicKeys;
  retention: Retention;
  rules(): number;
  endpoint: LinkEndpoint;
  store: Store;
  /** Called once for each position, with the markers and bodies of requests ordered there. */
  execute(bodies: Buffer[], clusterTime: number): void;
  notify(notice: PrimeNotice): void;
}

export function newWideState(topology: Topology, isFresh: boolean, nonce: Digest, now: number): WideState {
  const size = topology.sites.length;
  if (topology.wideArea === 'paxos') return paxos.newState(size, isFresh, nonce, now);
  return prime.newState(size, isFresh ? 'member' : 'rejoining', nonce, now);
}

export function openWideArea(options: WideOptions, state: WideState): WideArea {
  return 'standing' in state ? widePrime(options, state) : widePaxos(options, state);
}

/** Sites trust each other, so a request's signature stops at the site that checked it. */
function widePaxos(options: WideOptions, state: paxos.PaxosState): WideArea {
  const { topology, site, retention, endpoint, store, execute, notify } = options;
  const host: paxos.PaxosHost = {
    send: (to, message, timely) =>
      endpoint.send(
        to,
        { type: 'protocol', body: encode(paxosMessage, message) },
        timely ? 'timely' : 'bulk',
      ),
    deliver: execute,
    notify,
  };
  const { windowSlots } = retention;
  const config = { size: topology.sites.length, me: site, windowSlots, logSlots: logSlotsOf(retention) };
  const protocol = new Paxos(config, host, store, state);
  return {
    frontier: () => state.frontier,
    vouchers: 1,
    hasRoom: () => protocol.hasRoom,
    submit: (entry) => protocol.submit(isMarker(entry) ? entry : requestBody(entry)),
    receive(from, body, now) {
      const message = tryDecode(paxosMessage, body);
      if (message) protocol.receive(from, message, now);
    },
    receiveStatement() {},
    flush: (now) => protocol.flush(now),
    slotsBehind: () => protocol.slotsBehind,
    needsSnapshot: () => protocol.needsSnapshot,
    install: (frontier, now) => protocol.install(frontier as paxos.Frontier, now),
    trimLog: (keepAfter) => protocol.trimLog(keepAfter),
    stepDown: () => protocol.stepDown(),
    status: () => ({
      view: state.view,
      leader: protocol.leader,
      isMember: state.isMember,
      turnaround: undefined,
    }),
  };
}

/** A site may be compromised, so every site checks each client's signature for itself. */
function widePrime(options: WideOptions, state: prime.PrimeState): WideArea {
  const { topology, site, keys, retention, endpoint, store, execute, notify } = options;
  const countsAsMarker = (entry: Buffer): boolean => isMarker(entry) && !followsFirstRules(options);
  const host: PrimeHost = {
    rules: options.rules,
    send(to, message, timely) {
      const body = encode(primeMessage, message);
      if (body.length <= MAX_BODY_BYTES)
        endpoint.send(to, { type: 'protocol', body }, timely ? 'timely' : 'bulk');
    },
    sign(to, unsigned) {
      const body = encode(statement, unsigned);
      endpoint.send(to, { type: 'statement', body }, 'timely', body);
    },
    verify: (signer, body, proof) =>
      body.length <= MAX_BODY_BYTES &&
      openLetterProof(keys, signer, { type: 'statement', body }, proof) !== undefined,
    validate: (entry) =>
      countsAsMarker(entry)
        ? isProvenMarker(topology, keys, entry)
        : !isLocalRead(entry) && checkRequest(keys, entry),
    deliver({ events, time }) {
      const bodies = events.flatMap(({ origin, data }) => {
        if (!countsAsMarker(data)) return [requestBody(data)];
        return readMarker(data)?.site === origin ? [data] : [];
      });
      execute(bodies, time);
    },
    notify,
  };
  const size = topology.sites.length;
  const protocol = Prime.checkpointed(
    globalPrimeConfig(size, site, topology.monitoring, retention),
    host,
    store,
    state,
  );
  return {
    frontier: () => state.frontier,
    vouchers: quorumOf(size).oneCorrect,
    hasRoom: () =>
      protocol.pendingBytes < MAX_PRIME_PENDING_BYTES && state.backlog.length < MAX_PRIME_BACKLOG,
    submit: (entry) => protocol.submit(entry),
    receive(from, body, now) {
      const message = tryDecode(primeMessage, body);
      if (message) protocol.receive(from, message, now);
    },
    receiveStatement(from, body, proof, now) {
      const decoded = tryDecode(statement, body);
      if (decoded) protocol.receive(from, { type: 'signed', signer: from, statement: decoded, proof }, now);
    },
    flush: (now) => protocol.flush(now),
    slotsBehind: () => protocol.slotsBehind,
    needsSnapshot: () => protocol.needsSnapshot,
    install: (frontier) => protocol.install(frontier as prime.Frontier),
    trimLog: (keepAfter) => protocol.trimLog(keepAfter),
    stepDown: () => protocol.stepDown(),
    status: () => ({
      view: state.view.number,
      leader: protocol.leader,
      isMember: state.standing === 'member',
      turnaround: protocol.turnaround(),
    }),
  };
}
