// The server falls silent with its connections still open, which is harder to notice than a dead process.
import { defineAttack } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'Says and hears nothing',
  target: '@f',
  start(server) {
    server.onSend((packet) => packet.drop());
    server.onReceive((packet) => packet.drop());
    server.onRequest((packet) => {
      // It must still learn who its clients are, to serve them once the attack ends.
      if (packet.message.type !== 'listen') packet.drop();
    });
    server.onReply((packet) => packet.drop());
  },
});
