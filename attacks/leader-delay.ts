// The leader holds its proposals for as long as Suspect-Leader allows. It is judged on its typical
// turnaround and on its worst, so it uses up both: every proposal waits to just under the typical limit,
// and as often as the typical figure can hide it, one waits to just under the worst.
import { defineAttack } from 'redoubt-bft/attack';

const MARGIN = 0.9;
/** The typical turnaround is judged over this much waiting, of which this much may be slower. */
const WINDOW_MS = 600;
const HIDDEN_MS = 290;

export default defineAttack({
  description: 'A leader delays as much as it can without being replaced',
  target: '@f',
  start(server) {
    const favourite = server.members.find((node) => !server.accomplices.includes(node));
    let latest = { view: -1, slot: 0, releaseAt: 0 };
    let waitedSinceStallMs = 0;

    function nextRelease(): number {
      const { now } = server;
      const {
        acceptableTypicalMs = 0,
        acceptableWorstMs = 0,
        roundTripMs,
        coalesceMs,
      } = server.status().turnaround;
      const typicalMs = acceptableTypicalMs * MARGIN;
      const stallMs = Math.min(acceptableWorstMs * MARGIN, HIDDEN_MS);
      const gapMs = WINDOW_MS / Math.floor(HIDDEN_MS / stallMs) / MARGIN - stallMs * MARGIN;
      const stalls = stallMs > typicalMs && waitedSinceStallMs > gapMs;
      // Part of a turnaround is not the leader's to spend.
      const releaseAt = Math.max(
        latest.releaseAt,
        now + (stalls ? stallMs : typicalMs) - roundTripMs - coalesceMs,
      );
      waitedSinceStallMs = stalls ? 0 : waitedSinceStallMs + releaseAt - Math.max(now, latest.releaseAt);
      return releaseAt;
    }

    const releases = new Map<number, number>();
    server.onSend((packet) => {
      const { message } = packet;
      if (message.type !== 'proposal' || message.signer !== server.seat) return;
      if (message.view > latest.view || message.slot > latest.slot) {
        latest = { view: message.view, slot: message.slot, releaseAt: nextRelease() };
        releases.set(message.slot % 64, latest.releaseAt);
      }
      // One satisfied correct server is enough. The rest can wait for it to pass the proposal on.
      const lagMs = packet.peer === favourite ? 0 : server.status().turnaround.roundTripMs;
      packet.delay((releases.get(message.slot % 64) ?? 0) + lagMs - server.now);
    });
  },
});
