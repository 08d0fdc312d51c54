// Each peer gets its own version of every summary, ahead in one stream and behind in the rest. No version
// covers another, so each peer demands something different of the leader.
import { defineAttack } from 'redoubt-bft/attack';

export default defineAttack({
  description: 'Signs a different summary for every server',
  target: '@followers',
  start(server) {
    server.onSend((packet) => {
      const { message } = packet;
      if (message.type !== 'summary') return;
      const seat = server.members.indexOf(packet.peer);
      const certified = message.certified.map((count, origin) =>
        origin === seat ? Math.min(count + 100, Number.MAX_SAFE_INTEGER) : Math.max(0, count - 1),
      );
      packet.replace(server.sign({ ...message, certified }));
    });
  },
});
