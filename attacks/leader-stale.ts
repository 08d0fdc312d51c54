// The leader proposes promptly, but from summaries that are half a second old. A timer on proposals would
// be content; only a check of what they cover shows the delay.
import { defineAttack, type Message } from 'redoubt-bft/attack';

const AGE_MS = 500;

export default defineAttack({
  description: 'A leader proposes on time, from old summaries',
  target: '@f',
  start(server) {
    type Matrix = Extract<Message, { type: 'proposal' }>['matrix'];
    let stale: Matrix = [];
    // A slot must get the same matrix each time it is sent, or this would be equivocation.
    const given = new Map<number, { slot: number; matrix: Matrix }>();

    server.onSend((packet) => {
      const { message } = packet;
      if (message.type !== 'proposal' || message.signer !== server.seat) return;
      const { slot } = message;
      if (given.get(slot % 64)?.slot !== slot) {
        given.set(slot % 64, { slot, matrix: stale });
        server.after(AGE_MS, () => {
          stale = message.matrix;
        });
      }
      packet.replace(server.sign({ ...message, matrix: given.get(slot % 64)?.matrix ?? [] }));
    });
  },
});
