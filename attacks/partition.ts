// Cuts a site off from the others. Its servers still hear each other and their clients.
import { defineAttack, type Packet } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'Cuts a whole site off from the wide area',
  target: '@site',
  needs: 'sites',
  start(server) {
    const cut = (packet: Packet): void => {
      if (packet.message.type === 'part') packet.drop();
    };
    server.onSend(cut);
    server.onReceive(cut);
  },
});
