// Everything comes round again: clients' signed requests are ordered a second and a third time, the
// server's own messages and replies are repeated, and its peers' statements are passed off as new.
import { defineAttack } from 'redoubt-bft/attack';

const SOON_MS = 100;
const LATER_MS = 2000;

export default defineAttack({
  description: "Repeats clients' requests and old protocol messages",
  target: '@f',
  start(server) {
    const peers = server.members.filter((node) => node !== server.node);
    const sometime = (): number => SOON_MS + server.random() * LATER_MS;

    server.onRequest((packet) => {
      if (packet.message.type !== 'submit') return;
      packet.repeat(SOON_MS);
      packet.repeat(LATER_MS);
    });
    server.onSend((packet) => packet.repeat(sometime()));
    server.onReply((packet) => packet.repeat(sometime()));
    server.onReceive(({ peer, message }) => {
      const isWorthRepeating = 'signer' in message && !server.accomplices.includes(peer);
      if (isWorthRepeating) server.after(sometime(), () => server.send(peers, message));
    });
  },
});
