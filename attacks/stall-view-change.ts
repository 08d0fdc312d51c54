// Faulty leaders force a view change, and then do all they can to keep it from ending: reports that claim
// slots nobody has, a different one for each peer; no echoes or endorsements; and no replay.
import { defineAttack } from 'redoubt-bft/attack';

const WITHHELD = [
  'newLeader',
  'newLeaderProof',
  'echo',
  'ready',
  'endorsement',
  'viewChangeProof',
  'decided',
];

export default defineAttack({
  description: 'Forces a view change and then obstructs it',
  target: '@f',
  start(server) {
    server.onSend((packet) => {
      const { message } = packet;
      if (WITHHELD.includes(message.type) || message.type === 'replay') packet.drop();
      if (message.type === 'proposal' && message.signer === server.seat) packet.drop();
      if (message.type === 'report' && message.origin === server.seat) {
        const executed = Math.min(
          message.report.executed + 1000 + (packet.peer % 2),
          Number.MAX_SAFE_INTEGER,
        );
        packet.replace({ ...message, report: { ...message.report, executed, prepared: [] } });
      }
      if (message.type === 'reportList') {
        packet.replace({
          ...message,
          list: { ...message.list, start: Math.min(message.list.start + 1000, Number.MAX_SAFE_INTEGER) },
        });
      }
    });
  },
});
