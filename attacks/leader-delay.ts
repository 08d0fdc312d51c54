// The leader holds its proposals for as long as Suspect-Leader allows. One satisfied correct server keeps
// it in place, so it answers only that one, and at the last moment. It is judged on its typical turnaround
// and on its worst, and uses up both: as often as the typical figure can hide it, it stalls.
import { defineAttack, type Message } from 'redoubt-bft/attack';

type Proposal = Extract<Message, { type: 'proposal' }>;

/** The typical turnaround is judged over this much waiting or this much time. Two stalls in it go unseen. */
const WINDOW = { waitedMs: 600, elapsedMs: 1600 };
const MAX_STALL_MS = 125;
/** The share of a limit that it aims for, as the limit moves. */
const DARING = 0.95;
/** It times trips, from a proposal falling due to the favourite's prepare, and allows for all but the longest. */
const TRIPS_KEPT = 24;
const SHARE_ALLOWED_FOR = 0.88;
/** What the faulty report, to stretch the limits as far as they can. */
const NOTHING = { typicalUs: 0, worstUs: 0 };
const ENDLESS = { typicalUs: 3_000_000_000, worstUs: 3_000_000_000 };

export default defineAttack({
  description: 'A leader delays as much as it can without being replaced',
  target: '@f',
  start(server) {
    const others = server.members.filter((node) => node !== server.node);
    const favourite = others.find((node) => !server.accomplices.includes(node)) ?? -1;
    const quorum = 2 * Math.floor(others.length / 3) + 1;
    const isOurs = (view: number): boolean =>
      server.accomplices.includes(server.members[view % server.members.length] ?? -1);
    const held: Proposal[] = [];
    let latest = { view: -1, slot: 0 };
    let given: number[] = [];
    let owed: number[] = [];
    let trips = [2 * server.status().turnaround.roundTripMs];
    const dueAtBySlot = new Map<number, number>();
    let answerAt = 0;
    let owedAt = 0;
    let stalledAt = Number.NEGATIVE_INFINITY;
    let waitedMs = 0;
    let waitedAtStallMs = 0;

    /** How far a matrix takes each stream, and then the clock. */
    function reach(matrix: Proposal['matrix'], time: 'clock' | 'due'): number[] {
      const ranked = (values: number[], rank: number): number => values.sort((a, b) => b - a)[rank - 1] ?? 0;
      const rows = matrix.map(({ statement }) => statement);
      const streams = server.members.map((_, seat) =>
        ranked(
          rows.map((row) => row.certified[seat] ?? 0),
          quorum,
        ),
      );
      return [
        ...streams,
        ranked(
          rows.map((row) => row[time]),
          (quorum + 1) / 2,
        ),
      ];
    }

    function pay(): void {
      while (owed.some((count, index) => count > (given[index] ?? 0))) {
        const proposal = held.shift();
        if (!proposal) return;
        given = reach(proposal.matrix, 'clock').map((count, index) => Math.max(count, given[index] ?? 0));
        server.send(favourite, proposal);
        dueAtBySlot.set(proposal.slot, owedAt).delete(proposal.slot - TRIPS_KEPT);
      }
    }

    function answerLate(demand: number[]): void {
      const { acceptableTypicalMs = 0, acceptableWorstMs = 0 } = server.status().turnaround;
      const limitMs = DARING * acceptableTypicalMs;
      const stallMs = Math.min(DARING * acceptableWorstMs, MAX_STALL_MS);
      const tripMs = trips.toSorted((a, b) => a - b)[Math.floor(SHARE_ALLOWED_FOR * trips.length)] ?? 0;
      // Where trips vary much, it needs the second stall's room for its accidents.
      const stallGapMs = WINDOW.elapsedMs / (tripMs - Math.min(...trips) < limitMs / 5 ? 2 : 1);
      const isHidden =
        waitedMs > waitedAtStallMs + WINDOW.waitedMs / 3 && server.now > stalledAt + stallGapMs;
      const stalls = isHidden && stallMs > limitMs;
      const askedAt = server.now - tripMs;
      const dueAt = Math.max(answerAt, server.now, askedAt + (stalls ? stallMs : limitMs));
      answerAt = dueAt;
      if (stalls) [stalledAt, waitedAtStallMs] = [dueAt, waitedMs + dueAt - askedAt];
      server.after(dueAt - server.now, () => {
        waitedMs += dueAt - Math.max(askedAt, owedAt);
        owed = demand.map((count, index) => Math.max(count, owed[index] ?? 0));
        owedAt = dueAt;
        pay();
      });
    }

    server.onReceive(({ peer, message }) => {
      if (peer !== favourite) return;
      if (message.type === 'matrix' && server.status().leader) answerLate(reach(message.matrix, 'due'));
      const dueAt = message.type === 'prepare' ? dueAtBySlot.get(message.slot) : undefined;
      if (dueAt !== undefined) trips = [...trips, server.now - dueAt].slice(-TRIPS_KEPT);
    });

    server.onSend((packet) => {
      const { message } = packet;
      if (message.type === 'newLeader' && isOurs(message.view - 1)) packet.drop();
      if (message.type === 'ping' && isOurs(message.view)) {
        packet.replace({
          ...message,
          turnaround: NOTHING,
          bound: ENDLESS,
          roundTrips: server.members.map(() => ENDLESS),
        });
      }
      if (message.type !== 'proposal' || message.signer !== server.seat) return;
      if (message.view > latest.view) [held.length, given, owed] = [0, [], []];
      if (message.view > latest.view || message.slot > latest.slot) {
        latest = message;
        held.push(message);
      }
      if (!held.some(({ slot }) => slot === message.slot)) return;
      // This copy is only for safety, in case the favourite never asks.
      if (packet.peer === favourite) packet.delay(server.status().turnaround.acceptableWorstMs ?? 0);
      else packet.drop();
      pay();
    });
  },
});
