// Every reply is well formed and wrong, and all the liars tell the same lie. They also answer each client's
// next request before any correct server can, and claim to be busy, and that its session has ended.
import { defineAttack } from 'redoubt-bft/attack';

/** An answer's second byte is the low end of its position in the order. */
function falsified(answer: Buffer): Buffer {
  return Buffer.from(answer.map((byte, index) => (index === 1 ? byte ^ 2 : byte)));
}

export default defineAttack({
  description: 'Gives clients false answers, and gives them first',
  target: '@f',
  start(server) {
    server.onRequest(({ peer, message }) => {
      if (message.type === 'listen') server.reply(peer, { type: 'evicted', session: message.session });
    });
    server.onReply((packet) => {
      const { peer, message } = packet;
      if (message.type === 'page') packet.replace({ ...message, revisions: [] });
      if (message.type !== 'replies') return;
      const lies = message.replies.map(({ number, answer }) => ({ number, answer: falsified(answer) }));
      packet.replace({ type: 'replies', replies: lies });
      server.after(2, () => {
        const guesses = lies.map(({ number, answer }) => ({ number: number + 1, answer }));
        server.reply(peer, { type: 'replies', replies: guesses });
        for (const { number } of guesses) server.reply(peer, { type: 'busy', number });
      });
    });
  },
});
