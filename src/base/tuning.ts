// The constants that decide how long a write waits, and with how many others it travels, in the order in which
// it meets them. Bounds that exist only to contain an attacker stay beside the code that they guard.
//
// Those marked REPLICATED decide how a logged block replays. They are part of the stored format, so a new
// value needs new rules (rules.ts).

const KIB = 1024;

// 1. The client makes a request.

/** With this many requests unanswered, a client lets calls gather, as each request costs a signature. */
export const CROWDED_FLIGHTS = 4;
/** Calls then gather for this share of the typical latency, which a caller hardly notices. */
export const CALL_GATHERING = { share: 1 / 8, maxMs: 100 };
/** Calls share a request up to this size, so that no request of small calls holds up a link for long. */
export const REQUEST_BYTES = 256 * 1024;

// 2. A server takes the request, and its site's Prime orders it.

/** How long one turn reads timely traffic. A longer turn would delay the votes that it has to send. */
export const TIMELY_BUDGET_MS = 2;
/** How long the turn then reads everything else. Each class has its own time, so neither starves. */
export const BULK_BUDGET_MS = 3;
/** Clients' requests are taken only while less than this awaits ordering, so parts never wait long. */
export const MAX_UNORDERED_BYTES = 1024 * 1024;
/** How many bytes of clients' requests are taken at a time: one PO-REQUEST's worth. */
export const TAKEN_BYTES = 256 * 1024;

export interface PrimeTuning {
  /** Under load, each kind of message waits half a round trip for company, within these limits. */
  minCoalesceMs: number;
  maxCoalesceMs: number;
  /** The longest that a summary waits for the one before it to be ordered. */
  maxSummaryWaitMs: number;
  /** The longest that a summary is held back from all but the leader. */
  maxSummaryHoldMs: number;
  /** Pings go out this often while the leader is late, while there is work, and while there is none. */
  urgentPingMs: number;
  activePingMs: number;
  idlePingMs: number;
  /** The least time that a participant waits before it asks again for something that may be lost. */
  minRepairMs: number;
  /** However fast the network, a leader is allowed one slot in this time, on average. */
  slotGapMs: number;
  /** What one answer to a fetch may carry, and the rate at which one peer is served. */
  fetchBytes: number;
  fetchBytesPerMs: number;
  /** The least time between two incarnations of one participant, as each costs a short pause. */
  rejoinGapMs: number;
  /** A leader's typical turnaround is judged over at least this much waiting. */
  typicalWindowMs: number;
}

/** Prime within a site. Coalescing starts at about one disk sync and a message delay on a LAN. */
export const LOCAL_TUNING: PrimeTuning = {
  minCoalesceMs: 2,
  maxCoalesceMs: 30,
  maxSummaryWaitMs: 250,
  maxSummaryHoldMs: 10,
  urgentPingMs: 25,
  activePingMs: 400,
  idlePingMs: 1000,
  minRepairMs: 80,
  slotGapMs: 1,
  fetchBytes: 1024 * KIB,
  fetchBytesPerMs: 16 * KIB,
  rejoinGapMs: 5000,
  typicalWindowMs: 600,
};

/** REPLICATED among sites. Fewer signatures than this are checked sooner than a rota could vouch for them. */
export const MIN_SHARED_EVENTS = 4;
/** REPLICATED among sites. On a slower network, waiting for the rota costs more than checking. */
export const MAX_SHARING_ROUND_TRIP_MS = 50;
/**
 * A summary waits for the one before it for this many times the queueing in a round trip. That is long
 * enough for a round of global ordering, if round trips are mostly queueing.
 */
export const SUMMARY_WAIT_QUEUES = 8;
/**
 * If a hold ends before the leader has proposed our summary, we stop holding for this many times that hold.
 * So a slow leader cannot hide behind every hold.
 */
export const HOLD_BACKOFF_FACTOR = 16;
/** Writes that no message depends on wait this long to share a sync, which saves one for each block. */
export const MAX_UNSYNCED_MS = 250;
/** Unsynced writes go sooner past this many keys or bytes, so that the sync which takes them stays short. */
export const MAX_UNSYNCED_KEYS = 64;
export const MAX_UNSYNCED_BYTES = 64 * 1024;

// 3. The logical machine hands the request to the wide-area protocol.

/** REPLICATED. A Paxos batch or value takes entries up to this size, so that two fit in one seal. */
export const PAXOS_BATCH_BYTES = 256 * 1024;

/** REPLICATED. Prime among sites. Its every step costs a local ordering and a seal, so its timers are far slower. */
export const GLOBAL_TUNING: PrimeTuning = {
  minCoalesceMs: 0,
  maxCoalesceMs: 120,
  maxSummaryWaitMs: 0,
  maxSummaryHoldMs: 0,
  urgentPingMs: 300,
  activePingMs: 1000,
  idlePingMs: 5000,
  minRepairMs: 1000,
  slotGapMs: 25,
  fetchBytes: 512 * KIB,
  fetchBytesPerMs: KIB,
  rejoinGapMs: 20_000,
  typicalWindowMs: 4000,
};

// 4. The site seals what the wide-area protocol says.

/** REPLICATED. Under load, seals are this far apart, as each costs 2f+1 RSA shares. */
export const MIN_SEAL_GAP_MS = 50;
/**
 * REPLICATED. In a large cluster seals are further apart, so that the signatures and paths in their parts
 * take no more of the uplink than this.
 */
export const SEAL_OVERHEAD_BYTES_PER_MS = 160;
/** REPLICATED. This many seals may follow each other with no gap, so that a lone write waits for none. */
export const SEAL_BURST = 3;
/**
 * REPLICATED. What one seal takes from each lane, unless a single letter is larger. It bounds how long a
 * timely letter waits behind others.
 */
export const LANE_BYTES = { control: 64 * 1024, timely: 128 * 1024, bulk: 512 * 1024 };
/** REPLICATED. Bulk letters up to this size ride with the timely ones, which saves a second bundle. */
export const SMALL_BULK_BYTES = 32 * 1024;
/**
 * How long a server waits for the rota's shares before it steps in. Servers execute a block at different
 * times, and on busy hosts a share may wait behind other work.
 */
export const SHARE_PATIENCE = { roundTrips: 3, ms: 120 };

// 5. The parts cross, and the other site orders them.

/** Under `hub`, how long the last f servers listen before they send. An attacker can add this delay. */
export const OVERHEAR_MS = 40;
/**
 * How long a server on the rota is given to introduce an event. If the next steps in too soon, the event is
 * ordered twice.
 */
export const TO_INTRODUCE = { roundTrips: 3, ms: 20 };
/** How long the site is given to order an event that another server has been seen to introduce. */
export const TO_ORDER = { roundTrips: 10, ms: 80 };
/** REPLICATED. An acknowledgement waits this long for other letters, since alone it costs a seal. */
export const ACK_DELAY_MS = 400;
