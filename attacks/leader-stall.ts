// The leader proposes nothing, but answers every ping, so it looks alive to any test but its turnaround.
import { defineAttack } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'A leader stays in touch but proposes nothing',
  target: '@f',
  start(server) {
    server.onSend((packet) => {
      const { message } = packet;
      const isOurProposal = message.type === 'proposal' && message.signer === server.seat;
      if (isOurProposal || message.type === 'newLeader') packet.drop();
    });
  },
});
