// The thesis's attack on bandwidth. Faulty servers keep their requests from f correct ones, and admit to
// holding only each other's, so every request of the site has to be sent again in erasure-coded parts.
import { defineAttack } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'Makes every request need reconciliation',
  target: '@followers',
  start(server) {
    const faulty = Math.floor((server.members.length - 1) / 3);
    const victims = server.members.filter((node) => !server.accomplices.includes(node)).slice(-faulty);
    const isOurs = (seat: number): boolean => server.accomplices.includes(server.members[seat] ?? -1);
    let admitted: number[] | undefined;

    server.onSend((packet) => {
      const { message } = packet;
      if (message.type === 'request' && victims.includes(packet.peer)) packet.drop();
      // A matrix would hold our true summary, and so give the lie away.
      if (message.type === 'reconcile' || message.type === 'matrix') packet.drop();
      if (message.type === 'acks') {
        packet.replace({ ...message, acks: message.acks.filter(({ origin }) => isOurs(origin)) });
      }
      if (message.type === 'summary') {
        admitted ??= message.certified;
        const certified = admitted.map((count, seat) =>
          isOurs(seat) ? (message.certified[seat] ?? 0) : count,
        );
        packet.replace(server.sign({ ...message, certified }));
      }
    });
  },
});
