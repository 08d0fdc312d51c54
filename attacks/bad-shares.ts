// Every signature share is false, and is sent the moment that a seal is heard of, so as to be among the
// first f+1. Challenges get a false proof or none.
import { defineAttack } from 'redoubt-bft/attack';

/** Its last bit is changed, so it is still in range and fails only when combined. */
function spoilt(share: Buffer): Buffer {
  return Buffer.from(share.with(-1, (share.at(-1) ?? 0) ^ 1));
}

export default defineAttack({
  description: 'Sends false signature shares, early',
  target: '@f',
  needs: 'sites',
  start(server) {
    const correct = server.members.filter((node) => !server.accomplices.includes(node));
    let lastSeal = '';

    server.onReceive(({ message }) => {
      if (message.type !== 'share' || message.seal === lastSeal) return;
      lastSeal = message.seal;
      server.send(correct, { ...message, share: spoilt(message.share), isStuck: false, proof: undefined });
    });
    server.onSend((packet) => {
      const { message } = packet;
      if (message.type === 'signature') packet.replace({ ...message, signature: spoilt(message.signature) });
      if (message.type !== 'share') return;
      if (message.proof && server.random() < 0.5) packet.drop();
      else packet.replace({ ...message, share: spoilt(message.share) });
    });
  },
});
