// A compromised site that leads the wide area holds its proposals to just under the turnaround that the
// other sites accept, and then gives them to only one site on time.
import { defineAttack } from 'redoubt-bft/attack';

const MARGIN = 0.9;

export default defineAttack({
  description: 'A compromised leading site delays as much as it can without being replaced',
  target: '@site',
  needs: 'wide-area-prime',
  start(server) {
    const favourite = (server.site + 1) % server.topology.sites.length;

    server.onSiteSend((packet) => {
      const { message } = packet;
      const turnaround = server.status().wideTurnaround;
      if (message.type !== 'proposal' || message.signer !== server.site || !turnaround) return;
      const { acceptableTypicalMs = 0, roundTripMs, coalesceMs } = turnaround;
      const holdMs = Math.max(1, acceptableTypicalMs * MARGIN - roundTripMs - coalesceMs);
      packet.delay(packet.peer === favourite ? holdMs : holdMs + roundTripMs);
    });
  },
});
