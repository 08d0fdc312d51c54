// True parts, but late and out of order, in both directions. Nothing here can be proved against a server,
// and the late parts still use the link after others have had to stand in for them.
import { defineAttack, type Packet } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'Holds the parts that it sends and receives for up to a second',
  target: '@spread',
  needs: 'sites',
  start(server) {
    const hold = (packet: Packet): void => {
      if (packet.message.type === 'part') packet.delay(100 + 900 * server.random());
    };
    server.onSend(hold);
    server.onReceive(hold);
  },
});
