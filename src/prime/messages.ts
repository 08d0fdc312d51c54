// Everything that Prime's participants say to each other. A *statement* is signed, because it must
// convince a third party; the channel authenticates the rest. The numbers are the thesis's sections.
import {
  bool,
  bytes,
  constant,
  digest,
  type Infer,
  list,
  optional,
  struct,
  uint,
  union,
  type Variant,
} from '../codec/schema.js';
import { MAX_SERVERS_PER_SITE } from '../topology/topology.js';

export const MAX_EVENT_BYTES = 2 * 1024 * 1024;
export const MAX_PAYLOAD_BYTES = MAX_EVENT_BYTES + 64 * 1024;
export const MAX_EVENTS_PER_REQUEST = 128;
export const MAX_ACKS_PER_MESSAGE = 1024;
export const MAX_WINDOW_SLOTS = 32;
export const MAX_PROOF_BYTES = 1152;
const MAX_MEMBERS = MAX_SERVERS_PER_SITE;

const proof = bytes(MAX_PROOF_BYTES);
/** One number for each participant's stream of requests. */
const vector = list(uint, MAX_MEMBERS);
const signatures = list(struct({ signer: uint, proof }), MAX_MEMBERS);

/** What a matrix makes eligible: how far each stream may execute, and the time. Slots agree on cuts. */
export const cut = struct({ eligible: vector, time: uint });
export type Cut = Infer<typeof cut>;

const summaryFields = {
  incarnation: uint,
  number: uint,
  certified: vector,
  /** The sender's reading of the agreed clock. */
  clock: uint,
  /** The last deadline that the sender saw pass, which the leader must bring the agreed clock up to. */
  due: uint,
};
export const row = struct({
  signer: uint,
  statement: struct({ type: constant('summary'), ...summaryFields }),
  proof,
});
export type PoSummary = Infer<typeof row>;
const matrix = list(row, MAX_MEMBERS);

const voteFields = { view: uint, slot: uint, cut };
/** A quorum's PREPAREs, or a quorum's COMMITs, for one slot. */
export const certificate = struct({ ...voteFields, signatures });
export type Certificate = Infer<typeof certificate>;
export type Signatures = Certificate['signatures'];

const proposalFields = { view: uint, slot: uint, matrix };
export const proposal = struct({
  signer: uint,
  statement: struct({ type: constant('proposal'), ...proposalFields }),
  proof,
});
export type PrePrepare = Infer<typeof proposal>;

/** A REPORT with its PC-SET: a participant's state as it enters a view. */
export const report = struct({
  incarnation: uint,
  executed: uint,
  prepared: list(certificate, MAX_WINDOW_SLOTS),
});
export type Report = Infer<typeof report>;

/** What a VC-LIST holds: a quorum's reports, named by digest, and the first slot that they leave free. */
export const reportList = struct({
  reports: list(struct({ origin: uint, digest }), MAX_MEMBERS),
  start: uint,
});
export type ReportList = Infer<typeof reportList>;

const replayFields = { view: uint, list: reportList, signatures };
const replay = struct({
  signer: uint,
  statement: struct({ type: constant('replay'), ...replayFields }),
  proof,
});
export type Replay = Infer<typeof replay>;

const rejoinFields = { incarnation: uint, nonce: digest };
const rejoin = struct({
  signer: uint,
  statement: struct({ type: constant('rejoin'), ...rejoinFields }),
  proof,
});
export type Rejoin = Infer<typeof rejoin>;

export const statement = union({
  /** PO-SUMMARY (4.3.2). Ours also carries a clock reading. */
  summary: summaryFields,
  /** PRE-PREPARE (4.3.3). */
  proposal: proposalFields,
  /** PREPARE and COMMIT (4.3.3). They name the PRE-PREPARE's cut, not its digest. */
  prepare: voteFields,
  commit: voteFields,
  /** NEW-LEADER (4.3.6). */
  newLeader: { view: uint },
  /** VC-PARTIAL-SIG (4.4.3), as an ordinary signature. */
  endorsement: { view: uint, list: reportList },
  /** REPLAY (4.4.3). */
  replay: replayFields,
  /** Not in the thesis: a wiped participant asks for its next incarnation. */
  rejoin: rejoinFields,
});
export type Statement = Infer<typeof statement>;

export interface Signed<S extends Statement = Statement> {
  signer: number;
  statement: S;
  proof: Buffer;
}

/** What a PO-REQUEST carries. */
export const payload = struct({
  events: list(bytes(MAX_EVENT_BYTES), MAX_EVENTS_PER_REQUEST),
  rejoins: list(rejoin, MAX_MEMBERS),
});
export type Payload = Infer<typeof payload>;

const timing = struct({ typicalUs: uint, worstUs: uint });
export type Timing = Infer<typeof timing>;

export const primeMessage = union({
  signed: { signer: uint, statement, proof },

  // Preordering and reconciliation
  /** PO-REQUEST (4.3.2). */
  request: { sequence: uint, payload: bytes(MAX_PAYLOAD_BYTES) },
  /** PO-ACKs (4.3.2). */
  acks: { acks: list(struct({ origin: uint, sequence: uint, digest }), MAX_ACKS_PER_MESSAGE) },
  /** RECON (4.3.4). */
  reconcile: {
    origin: uint,
    sequence: uint,
    /** The digest that the sender has certified. */
    digest,
    part: optional(struct({ data: bytes(MAX_PAYLOAD_BYTES + 64), path: list(digest, 8) })),
  },

  // Suspect-Leader
  /** SUMMARY-MATRIX (4.3.5). From the leader, it is two inconsistent summaries of one signer. */
  matrix: { matrix },
  /** RTT-PING (4.3.5), which here also carries the three reports below. */
  ping: {
    number: uint,
    view: uint,
    /** RTT-MEASURE: the sender's measured round trip to each participant. */
    roundTrips: list(optional(timing), MAX_MEMBERS),
    /** TAT-MEASURE: the turnaround that the leader gives the sender. */
    turnaround: timing,
    /** TAT-UB: the turnaround that the sender could give if it led. */
    bound: optional(timing),
  },
  /** RTT-PONG. */
  pong: { number: uint },

  // Leader election and the view change
  /** NEW-LEADER-PROOF (4.3.6). */
  newLeaderProof: { view: uint, signatures },
  /** The RB-INIT of a REPORT and its PC-SET (4.4.3); then RB-ECHO and RB-READY (2.3). */
  report: { view: uint, origin: uint, report },
  echo: { view: uint, origin: uint, incarnation: uint, digest },
  ready: { view: uint, origin: uint, incarnation: uint, digest },
  /** VC-LIST (4.4.3). */
  reportList: { view: uint, list: reportList },
  /** VC-PROOF (4.4.3). */
  viewChangeProof: replayFields,

  // Repair
  /** With `endsAnswer`, a status is the last message of the answer to a fetch. */
  status: { view: uint, executed: uint, logStart: uint, endsAnswer: bool },
  fetch: { view: uint, installed: bool, executed: uint, eligible: vector, certified: vector, wanted: vector },
  decided: { certificate },

  // Incarnations
  hello: { nonce: digest },
  history: { nonce: digest, summary: optional(row) },
});
export type PrimeMessage = Infer<typeof primeMessage>;
export type Message<K extends PrimeMessage['type']> = Variant<PrimeMessage, K>;
export type SignedAs<K extends Statement['type']> = Signed<Variant<Statement, K>>;
