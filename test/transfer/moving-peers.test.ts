import { describe, expect, it } from 'vitest';
import { TRANSFER_TUNING } from '../../src/replica/prime-configs.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import type { TransferMessage } from '../../src/transfer/messages.js';
import { Transfer } from '../../src/transfer/transfer.js';

const STEP_MS = 25;
const LIMIT_MS = 60_000;
const FETCHER = 0;
const FAULTY = 3;

/**
 * Participant 0 fetches from 1 and 2, which execute one position each step, 2 being `lag` positions behind.
 * Participant 3 never serves a chunk. Says whether the fetch finished.
 */
function fetchFromMovingPeers({
  lag,
  faulty,
}: {
  lag: number;
  faulty: 'silent' | 'claims a pin' | 'answers low';
}) {
  let now = 0;
  let hasRestored = false;
  let lies = 0;
  const inFlight: { from: number; to: number; message: TransferMessage }[] = [];
  const positionOf = (me: number) => (me === FETCHER ? 0 : 100_000 + now / STEP_MS - (me === 2 ? lag : 0));
  const transfers = [0, 1, 2].map((me) => {
    const peers = [0, 1, 2, 3].filter((peer) => peer !== me);
    const transfer: Transfer = new Transfer(
      { ...TRANSFER_TUNING.local, peers, vouchers: 2, chunkBytes: 1024 },
      {
        position: () => positionOf(me),
        needsSnapshot: () => me === FETCHER && !hasRestored,
        isCatchingUp: () => false,
        save: () => transfer.live.put('position', Buffer.from(`${positionOf(me)}`)),
        restore: () => {
          hasRestored = true;
        },
        send(recipients, message) {
          if (faulty === 'answers low' && message.type === 'pin') {
            const low = { type: 'offer', target: message.target, position: 1, pinned: 0 } as const;
            lies++;
            inFlight.push({ from: FAULTY, to: FETCHER, message: low });
          }
          for (const to of recipients) inFlight.push({ from: me, to, message });
          if (faulty === 'claims a pin' && me === 1 && message.type === 'offer') {
            lies++;
            inFlight.push({ from: FAULTY, to: FETCHER, message });
          }
        },
        notify() {},
      },
      new Overlay(new MemoryDisk()),
    );
    return transfer;
  });
  for (; now < LIMIT_MS && !hasRestored; now += STEP_MS) {
    for (const transfer of transfers) transfer.advanced(now);
    for (const { from, to, message } of inFlight.splice(0)) transfers[to]?.receive(from, message, now);
    for (const transfer of transfers) transfer.flush(now);
  }
  expect(lies > 0).toBe(faulty !== 'silent');
  return hasRestored;
}

describe('a fetch from peers on the move', () => {
  it('finishes with one peer silent', () => {
    expect(fetchFromMovingPeers({ lag: 1, faulty: 'silent' })).toBe(true);
  });

  it('finishes although a faulty peer claims the pin of one correct peer and serves nothing', () => {
    expect(fetchFromMovingPeers({ lag: 1, faulty: 'claims a pin' })).toBe(true);
  });

  it('finishes although a faulty peer makes the others seem to move very fast', () => {
    expect(fetchFromMovingPeers({ lag: 1, faulty: 'answers low' })).toBe(true);
  });

  it('finishes although one correct peer runs steadily behind the other', () => {
    expect(fetchFromMovingPeers({ lag: 8, faulty: 'silent' })).toBe(true);
  });
});
