// A compromised site seals two stories: half of the other sites get another proposal for each slot, votes
// to match, and another request for each preorder number.
import { defineAttack } from 'redoubt-bft/attack';

/** A well-formed request with nothing in it. */
const EMPTY_PAYLOAD = Buffer.from([0, 0]);

export default defineAttack({
  description: 'A compromised site seals different proposals and requests for different sites',
  target: '@site',
  needs: 'wide-area-prime',
  start(server) {
    const { sites } = server.topology;
    const emptyCut = { eligible: sites.map(() => 0), time: 0 };

    server.onSiteSend((packet) => {
      const { message } = packet;
      if (packet.peer % 2 === 0) return;
      if (message.type === 'request') packet.replace({ ...message, payload: EMPTY_PAYLOAD });
      if (message.type === 'proposal' && message.signer === server.site)
        packet.replace({ ...message, matrix: [] });
      if (message.type === 'prepare' || message.type === 'commit')
        packet.replace({ ...message, cut: emptyCut });
    });
  },
});
