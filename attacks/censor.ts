// The server takes its clients' requests and orders none of them, and tells no client anything. In all
// else it behaves, so its peers have nothing against it.
import { defineAttack } from 'redoubt-bft/attack';

export default defineAttack({
  description: "Swallows clients' requests and withholds their replies",
  target: '@f',
  start(server) {
    server.onRequest((packet) => {
      if (packet.message.type === 'submit') packet.drop();
    });
    server.onReply((packet) => packet.drop());
  },
});
