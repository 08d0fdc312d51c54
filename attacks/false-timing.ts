// Lies in every measurement. While an accomplice leads, round trips are endless and turnarounds nothing;
// while a correct server does, the reverse. Its clock runs a day fast, with every deadline passed.
import { defineAttack } from 'redoubt-bft/attack';

const NOTHING = { typicalUs: 0, worstUs: 0 };
const ENDLESS = { typicalUs: 3_000_000_000, worstUs: 3_000_000_000 };
const DAY_MS = 86_400_000;

export default defineAttack({
  description:
    'Lies about round trips, turnaround and the clock, to shield a bad leader or depose a good one',
  target: '@followers',
  start(server) {
    const isShielding = (view: number): boolean =>
      server.accomplices.includes(server.members[view % server.members.length] ?? -1);

    server.onSend((packet) => {
      const { message } = packet;
      if (message.type === 'summary') {
        const clock = Math.min(message.clock + DAY_MS, Number.MAX_SAFE_INTEGER);
        packet.replace(server.sign({ ...message, clock, due: clock }));
      } else if (message.type === 'ping') {
        const [network, turnaround] = isShielding(message.view) ? [ENDLESS, NOTHING] : [NOTHING, ENDLESS];
        packet.replace({
          ...message,
          roundTrips: server.members.map(() => network),
          bound: network,
          turnaround,
        });
        if (turnaround === ENDLESS)
          server.send(
            packet.peer,
            server.sign({ type: 'newLeader', view: Math.min(message.view + 1, Number.MAX_SAFE_INTEGER) }),
          );
      } else if (message.type === 'pong' && isShielding(server.status().view)) packet.delay(1000);
      else if (message.type === 'newLeader' && isShielding(message.view - 1)) packet.drop();
    });
  },
});
