// A flood of the messages that cost a correct server most to handle, none of which proves anything against
// the sender. Each peer gets about 1,000 messages and 1.6 MB a second, for ten minutes at most.
import { defineAttack, type Message } from 'redoubt-bft/attack';

const TICK_MS = 20;
const ROUNDS_PER_TICK = 4;
const MAX_DURATION_MS = 600_000;
const BALLAST = Buffer.alloc(32 * 1024, 1);

export default defineAttack({
  description: 'Floods its peers with costly messages, at a bounded rate',
  target: '@followers',
  start(server) {
    const peers = server.members.filter((node) => !server.accomplices.includes(node));
    const zeros = server.members.map(() => 0);
    const endsAt = server.now + MAX_DURATION_MS;
    const latest = new Map<Message['type'], Message>();

    server.onSend((packet) => {
      const { message } = packet;
      latest.set(message.type, message);
      if (message.type !== 'part' || server.now > endsAt) return;
      for (let copy = 1; copy <= ROUNDS_PER_TICK; copy++) packet.repeat(copy);
    });
    server.every(TICK_MS, () => {
      if (server.now > endsAt) return;
      const { view, slot } = server.status();
      const [ping, share, summary] = [latest.get('ping'), latest.get('share'), latest.get('summary')];
      server.send(peers, { type: 'request', sequence: 2 ** 40, payload: BALLAST });
      for (let round = 0; round < ROUNDS_PER_TICK; round++) {
        // Each asks for work: the recent log, a history, a pong, a share's proof, a signature check.
        const executed = Math.max(0, slot - 50);
        server.send(peers, {
          type: 'fetch',
          view,
          installed: false,
          executed,
          eligible: zeros,
          certified: zeros,
          wanted: zeros,
        });
        server.send(peers, { type: 'hello', nonce: 'x'.repeat(32) });
        if (ping) server.send(peers, ping);
        if (share?.type === 'share') server.send(peers, { type: 'challenge', seal: share.seal });
        if (summary?.type === 'summary') {
          const clock = Math.min(
            summary.clock + 1 + Math.floor(server.random() * 1000),
            Number.MAX_SAFE_INTEGER,
          );
          server.send(peers, server.sign({ ...summary, clock }));
        }
      }
    });
  },
});
