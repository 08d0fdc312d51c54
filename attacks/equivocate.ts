// Half of the site is told one thing and half another: two proposals for each slot, with votes to match,
// and two requests for each preorder number.
import { defineAttack } from 'redoubt-bft/attack';

/** A well-formed request with nothing in it. */
const EMPTY_PAYLOAD = Buffer.from([0, 0]);

export default defineAttack({
  description: 'Sends different proposals and preorder requests to different servers',
  target: '@f',
  start(server) {
    const correct = server.members.filter((node) => !server.accomplices.includes(node));
    const deceived = correct.slice(0, Math.ceil(correct.length / 2));
    // Few enough that the true request is still certified, and must displace the one that they hold.
    const minority = correct.slice(-Math.floor((server.members.length - 1) / 3));
    const emptyCut = { eligible: server.members.map(() => 0), time: 0 };

    server.onSend((packet) => {
      const { message } = packet;
      if (message.type === 'request' && minority.includes(packet.peer))
        packet.replace({ ...message, payload: EMPTY_PAYLOAD });
      if (!deceived.includes(packet.peer)) return;
      if (message.type === 'proposal' && message.signer === server.seat) {
        packet.replace(server.sign({ ...message, matrix: [] }));
      }
      if (message.type === 'prepare' || message.type === 'commit') {
        packet.replace(server.sign({ ...message, cut: emptyCut }));
      }
    });
  },
});
