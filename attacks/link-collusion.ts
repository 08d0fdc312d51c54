// Servers at both ends of a link hold what they carry for just less than would make the sites choose other
// carriers. A link that trusts one pair at a time runs at their pace; one that needs any f+1 parts does not.
import { defineAttack, type Packet } from 'redoubt-bft/attack';

/** A site waits 1,500 ms for an acknowledgement, which may itself be held, and may wait 400 ms for company. */
const ROUND_TRIP_BUDGET_MS = 1000;

export default defineAttack({
  description: "Colluding servers slow a link to just inside its carriers' timeout",
  target: '@spread',
  needs: 'sites',
  start(server) {
    const holdMs = ROUND_TRIP_BUDGET_MS / 2 - (server.topology.emulate.wan?.delayMs ?? 0);
    const hold = (packet: Packet): void => {
      if (packet.message.type === 'part') packet.delay(holdMs);
    };
    server.onSend(hold);
    server.onReceive((packet) => {
      // An accomplice has held it already, and holding it twice would give them away.
      if (!server.accomplices.includes(packet.peer)) hold(packet);
    });
  },
});
