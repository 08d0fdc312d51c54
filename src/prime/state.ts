// All that one participant in Prime remembers, apart from the requests and log in its journal.
// It is plain data, and nothing mutable is reachable twice, so that a site can checkpoint it whole.

import { LONG_AGO, NEVER } from '../base/time.js';
import { type Digest, ZERO_DIGEST } from '../crypto/hash.js';
import type {
  Certificate,
  Cut,
  PoSummary,
  PrePrepare,
  Rejoin,
  Replay,
  Report,
  ReportList,
  Signatures,
  Signed,
  Timing,
} from './messages.js';

export interface Member {
  incarnation: number;
  nonce: Digest;
  /** The agreed time at which this incarnation began. */
  since: number;
}

/** How far execution has come. It is the same at every correct participant with the same `slot`. */
export interface Frontier extends Cut {
  slot: number;
  /** Bytes of requests executed so far, by which the log's size is known. */
  bytes: number;
  members: Member[];
}

/** One position in a stream, not yet executed. It is complete once `held` equals `certified`. */
export interface Entry {
  /** The digest of the request in our journal. */
  held?: Digest;
  heldBytes: number;
  /** For a request of ours: until when it may still be on its way. */
  sendingUntil?: number;
  certified?: Digest;
  acks: Map<number, Digest>;
  /** What other participants say that they have certified. */
  vouchers: Map<number, Digest>;
  parts: Map<number, { root: Digest; data: Buffer }>;
}

/** A PO-REQUEST as its originator sent it. */
export interface Received {
  origin: number;
  sequence: number;
  payload: Buffer;
  digest: Digest;
}

export interface Stream {
  entries: Map<number, Entry>;
  /** Every entry up to here is complete or executed. */
  certified: number;
  heldBytes: number;
  /** We have done our part in reconciling every entry up to here. */
  reconciled: number;
}

export interface Vote {
  cut: Cut;
  /** Equal for equal cuts. */
  key: string;
  proof: Buffer;
  verified: boolean;
}

/** One slot of the global order, not yet executed. Only the two certificates outlive a view. */
export interface Slot {
  proposal?: PrePrepare;
  /** The cut that we sent a PREPARE for. */
  accepted?: Cut;
  prepares: Map<number, Vote>;
  commits: Map<number, Vote>;
  prepared?: Certificate;
  committed?: Certificate;
}

/** One reliable broadcast of one report. */
export interface Broadcast {
  held?: { report: Report; digest: Digest };
  echoes: Map<number, Digest>;
  readies: Map<number, Digest>;
  delivered?: Digest;
}

export interface ViewChange {
  reported: boolean;
  broadcasts: Broadcast[];
  lists: Map<number, ReportList>;
  /** VC-PARTIAL-SIGs, by list and then by signer. */
  endorsements: Map<string, Map<number, Buffer>>;
  endorsed: Map<string, ReportList>;
  proof?: { list: ReportList; signatures: Signatures };
  replayed: boolean;
  replay?: Replay;
}

export interface View {
  number: number;
  /** The quorum that elected this view's leader; empty for view 0. */
  electedBy: Signatures;
  change: ViewChange;
  /** Set once the view change is over: the cuts that it binds, and the first free slot. */
  installed?: { start: number; replayed: Map<number, Cut> };
  suspected: boolean;
}

export interface Wait {
  turnaroundMs: number;
  weightMs: number;
  endedAt: number;
  /** The typical turnaround that was acceptable as the wait began. */
  limitMs?: number;
}

export interface Monitor {
  /** What we asked of the leader, oldest first. A demand without a cut is for the REPLAY. */
  demands: { cut?: Cut; matrix?: PoSummary[]; sentAt: number; limitMs?: number }[];
  answeredAt: number;
  /** Answered demands, oldest first, each weighted by the time spent waiting for it alone. */
  waits: Wait[];
  pings: Map<number, number>;
  pingNumber: number;
  pingedAt: number;
  /** The backstop: the oldest demand that is not executed, and how many views in a row have not executed it. */
  awaited?: { cut: Cut; since: number };
  barrenViews?: number;
  /** Until when this leader's slots are paid for, and the highest cut that those slots hold. */
  slotBudget?: { usefulUntil: number; wastedUntil: number; proposed: Cut };
}

/** What we know of another participant. */
export interface Peer {
  /** The peer's latest PO-SUMMARY: its row of our matrix. */
  row?: PoSummary;
  /** Under the first rules: matrices that the peer has asked us, as leader, to cover. */
  demands: PoSummary[][];
  /** Set when, as leader, we hold a summary of the peer's that another of its summaries contradicts. */
  isInconsistent?: boolean;
  /** Owed to the peer at the end of this turn: pairs of inconsistent summaries, by signer. */
  pairsDue?: Map<number, [PoSummary, PoSummary]>;
  /** Whether the peer is owed our NEW-LEADER-PROOF at the end of this turn. */
  isViewDue?: boolean;
  /** When we last answered the peer's fetch by repeating what we have said. */
  repeatedAt?: number;
  newLeader?: Signed;
  executed: number;
  logStart: number;
  heardAt: number;
  /** When the peer last acknowledged a PO-REQUEST of ours, and the highest that it has acknowledged. */
  ackedAt: number;
  ackedThrough: number;
  partBytes: number;
  /** Our answers to the peer's fetches are paid for up to this time. */
  servedUntil: number;
  /** Our last answer to a fetch: it may be on its way `until` then, and is used once the peer is `halfway`. */
  fetched?: { mark: string; at: number; until: number; halfway: number; slots: number };
  /** The needless messages that the peer has sent are paid for up to this time. */
  excessUntil: number;
  pongedAt: number;
  greetedAt: number;
  shunnedUntil: number;
  roundTrips: { ms: number; at: number }[];
  shortestRoundTripMs: number;
  /** The peer's timely connection has broken, and has carried nothing since. */
  isLost?: boolean;
  lastPing?: number;
  pongDue?: number;
  /** From the peer's pings: its round trips to us and to the leader (RTT-MEASURE), and its TAT-MEASURE. */
  roundTripToUs?: Timing;
  roundTripToLeaderMs?: number;
  turnaround?: Timing;
  /** The typical turnaround that was acceptable when the peer reported `turnaround`. */
  reportLimitMs?: number;
  /** The peer's TAT-UB: the turnaround that it could give if it led. */
  bound?: Timing;
}

export interface PrimeState {
  /** A participant votes only as a member. Otherwise it only learns. */
  standing: 'joining' | 'rejoining' | 'member';
  incarnation: number;
  nonce: Digest;
  /** While joining: who knows of no history of ours. */
  strangers: Set<number>;
  frontier: Frontier;
  /** The log holds every slot after this one. */
  logStart: number;
  trimmedAt: number;
  /** Added to the host's time, it gives our reading of the agreed clock. */
  clockOffset: number;
  /** The agreed time at which the host next wants a block. */
  alarm: number;
  /** The last alarm that our reading of the clock has passed. */
  due: number;

  backlog: Buffer[];
  backlogBytes: number;
  rejoins: Map<number, Rejoin>;
  nextSequence: number;
  streams: Stream[];
  /** Requests whose events others are checking, and until when we wait for them. */
  unchecked: (Received & { until: number })[];
  acksDue: { origin: number; sequence: number; digest: Digest }[];
  summaryNumber: number;
  summaryDue: boolean;

  view: View;
  slots: Map<number, Slot>;
  /** As leader: our next slot, and the most that we have proposed. */
  leading: { nextSlot: number; cut: Cut };
  monitor: Monitor;
  peers: Peer[];

  sentAt: { request: number; summary: number; matrix: number; proposal: number; status: number };
  /** When the host was last heard from, and when the host should next have called. */
  seenAt: number;
  wakeAt: number;
  /** The round trip that all but the f slowest peers beat. It sets how long messages wait for company. */
  roundTripMs: number;
  /** How much of such a round trip is spent in queues, and not on the network. */
  queueingMs: number;
  /** When the frontier last moved, and when there last was work. */
  advancedAt: number;
  activeAt: number;
  repair: { nextAt: number; ages: Map<string, number>; fetchedAt: string; answered: Set<number> };
}

export function times<T>(count: number, make: () => T): T[] {
  return Array.from({ length: count }, make);
}

export function emptyCut(size: number): Cut {
  return { eligible: times(size, () => 0), time: 0 };
}

export function newBroadcast(): Broadcast {
  return { echoes: new Map(), readies: new Map() };
}

export function newView(size: number, number: number, electedBy: Signatures): View {
  const change: ViewChange = {
    broadcasts: times(size, newBroadcast),
    reported: false,
    lists: new Map(),
    endorsements: new Map(),
    endorsed: new Map(),
    replayed: false,
  };
  const installed = number === 0 ? { start: 1, replayed: new Map() } : undefined;
  return { number, electedBy, change, installed, suspected: false };
}

function newPeer(): Peer {
  return {
    demands: [],
    executed: 0,
    logStart: 0,
    heardAt: LONG_AGO,
    ackedAt: LONG_AGO,
    ackedThrough: 0,
    partBytes: 0,
    servedUntil: LONG_AGO,
    excessUntil: LONG_AGO,
    pongedAt: LONG_AGO,
    greetedAt: LONG_AGO,
    shunnedUntil: LONG_AGO,
    roundTrips: [],
    shortestRoundTripMs: NEVER,
  };
}

export function newState(
  size: number,
  standing: PrimeState['standing'],
  nonce: Digest,
  now: number,
): PrimeState {
  const members = times(size, () => ({ incarnation: 0, nonce: ZERO_DIGEST, since: 0 }));
  return {
    standing,
    incarnation: 0,
    nonce,
    strangers: new Set(),
    frontier: { ...emptyCut(size), slot: 0, bytes: 0, members },
    logStart: 0,
    trimmedAt: 0,
    clockOffset: -now,
    alarm: NEVER,
    due: 0,
    backlog: [],
    backlogBytes: 0,
    rejoins: new Map(),
    nextSequence: 1,
    streams: times(size, () => ({ entries: new Map(), certified: 0, heldBytes: 0, reconciled: 0 })),
    unchecked: [],
    acksDue: [],
    summaryNumber: 0,
    summaryDue: true,
    view: newView(size, 0, []),
    slots: new Map(),
    leading: { nextSlot: 1, cut: emptyCut(size) },
    monitor: {
      demands: [],
      answeredAt: LONG_AGO,
      waits: [],
      pings: new Map(),
      pingNumber: 0,
      pingedAt: LONG_AGO,
    },
    peers: times(size, newPeer),
    sentAt: { request: LONG_AGO, summary: LONG_AGO, matrix: LONG_AGO, proposal: LONG_AGO, status: LONG_AGO },
    seenAt: now,
    wakeAt: now,
    roundTripMs: 0,
    queueingMs: 0,
    advancedAt: now,
    activeAt: now,
    repair: { nextAt: NEVER, ages: new Map(), fetchedAt: '', answered: new Set() },
  };
}
