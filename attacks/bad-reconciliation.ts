// Faulty servers keep their requests from f correct ones, and then poison the repair: a false part gets
// there before any true one, and vouches for a request that never existed.
import { defineAttack } from 'redoubt-bft/attack';

const FALSE_DIGEST = 'x'.repeat(32);

export default defineAttack({
  description: 'Withholds requests, then sends false parts of them',
  target: '@f',
  start(server) {
    const faulty = Math.floor((server.members.length - 1) / 3);
    const victims = server.members.filter((node) => !server.accomplices.includes(node)).slice(-faulty);
    const path = Array(Math.ceil(Math.log2(server.members.length))).fill(FALSE_DIGEST);

    server.onSend((packet) => {
      const { message } = packet;
      if (message.type === 'request' && victims.includes(packet.peer)) {
        const part = { data: message.payload.subarray(message.payload.length / 2), path };
        packet.replace({
          type: 'reconcile',
          origin: server.seat,
          sequence: message.sequence,
          digest: FALSE_DIGEST,
          part,
        });
      }
      if (message.type === 'reconcile' && message.part) {
        packet.replace({
          ...message,
          part: { ...message.part, data: Buffer.from(message.part.data).reverse() },
        });
      }
    });
  },
});
