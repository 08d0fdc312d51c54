// Faulty senders corrupt their erasure parts, and faulty receivers swallow theirs. They sit in different
// seats at each site, so that together they spoil as many parts of a message as they can.
import { defineAttack } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'Corrupts the parts that it sends to other sites, and swallows those that it gets',
  target: '@spread',
  needs: 'sites',
  start(server) {
    server.onSend((packet) => {
      const { message } = packet;
      if (message.type !== 'part') return;
      packet.replace({
        ...message,
        part: { ...message.part, data: Buffer.from(message.part.data).reverse() },
      });
    });
    server.onReceive((packet) => {
      if (packet.message.type === 'part') packet.drop();
    });
  },
});
