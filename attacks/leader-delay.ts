// The leader holds its proposals for as long as Suspect-Leader allows. One satisfied correct server keeps
// it in place, so it answers only that one, and at the last moment. It is judged on its typical turnaround
// and on its worst, and uses up both: as often as the typical figure can hide it, it stalls.
import { defineAttack, type Message } from 'redoubt-bft/attack';

type Proposal = Extract<Message, { type: 'proposal' }>;

/** The typical turnaround is judged over this much waiting, of which two stalls of this length go unseen. */
const WINDOW_MS = 600;
const MAX_STALL_MS = 125;
const MAX_DARING = 0.92;
/** What timers and busy peers add to a turnaround. */
const JITTER_MS = 2;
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
    /** The share of the typical limit that it uses, steered by what the favourite reports. */
    let daring = 0.8;
    let limitMs = 0;
    let answerAt = 0;
    let paidAt = 0;
    let waitedSinceStallMs = 0;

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
      }
    }

    function answerLate(demand: number[]): void {
      const { acceptableTypicalMs = 0, acceptableWorstMs = 0, roundTripMs } = server.status().turnaround;
      // The limit moves with the round trips, and what it did a moment ago is judged by the new one.
      limitMs = Math.min(acceptableTypicalMs, limitMs > 0 ? limitMs * 1.0003 : acceptableTypicalMs);
      const stallMs = Math.min(MAX_DARING * acceptableWorstMs, MAX_STALL_MS);
      const stalls = waitedSinceStallMs > WINDOW_MS / 3 && stallMs > limitMs;
      const askedAt = server.now - roundTripMs;
      answerAt = Math.max(answerAt, askedAt + (stalls ? stallMs : daring * limitMs) - JITTER_MS);
      if (stalls) waitedSinceStallMs = askedAt - answerAt;
      server.after(answerAt - server.now, () => {
        const before = held.length;
        owed = demand.map((count, index) => Math.max(count, owed[index] ?? 0));
        pay();
        if (held.length === before) return;
        waitedSinceStallMs += server.now - Math.max(askedAt, paidAt);
        paidAt = server.now;
      });
    }

    server.onReceive(({ peer, message }) => {
      if (peer !== favourite || !server.status().leader) return;
      if (message.type === 'matrix') answerLate(reach(message.matrix, 'due'));
      if (message.type !== 'ping') return;
      const isTooClose = message.turnaround.typicalUs > 1000 * MAX_DARING * limitMs;
      daring = isTooClose ? daring * 0.93 : Math.min(MAX_DARING, daring + 0.02);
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
