// Among sites a Transfer is replicated, so its accounts must survive a checkpoint exactly.
import { expect, test } from 'vitest';
import { TRANSFER_TUNING } from '../../src/replica/prime-configs.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { END } from '../../src/store/store.js';
import { Transfer } from '../../src/transfer/transfer.js';

const HOUR_MS = 3_600_000;

function source(config = TRANSFER_TUNING.global) {
  const store = new Overlay(new MemoryDisk());
  const end = { store, position: 1, sent: [], transfer: undefined, reopen: undefined };
  const host = {
    position: () => end.position,
    needsSnapshot: () => false,
    isCatchingUp: () => false,
    save() {},
    restore() {},
    notify() {},
    send: (_, { type }) => end.sent.push(type),
  };
  end.reopen = () => {
    end.transfer = new Transfer({ ...config, peers: [1], vouchers: 1, chunkBytes: 256 * 1024 }, host, store);
  };
  end.reopen();
  return end;
}

function ask(end, message, now) {
  end.transfer.receive(1, message, now);
  end.transfer.flush(now);
}

test('a source that is restored just before a pin falls due stores and sends what its peers do', () => {
  const [running, restored] = [false, true].map((restarts) => {
    const end = source();
    for (let count = 0; count < 4; count++) ask(end, { type: 'pin', target: 2 }, 100_000);
    if (restarts) end.reopen();
    end.position = 2;
    end.transfer.advanced(100_010);
    ask(end, { type: 'pin', target: 2 }, 100_020);
    return [end.sent, [...end.store.range('', END)]];
  });
  expect(restored).toEqual(running);
  expect(running[0]).toHaveLength(5);
});

test('a debt is forgotten if a restart has set the clock far back', () => {
  const end = source();
  for (let count = 0; count < 9; count++) ask(end, { type: 'pin', target: 0 }, HOUR_MS);
  expect(end.sent).toHaveLength(4);
  ask(end, { type: 'pin', target: 0 }, 0);
  expect(end.sent).toHaveLength(5);
});

test('a pin outlasts its hour by the time that its chunks took to pay for', () => {
  const end = source({ ...TRANSFER_TUNING.global, bytesPerMs: 1 });
  end.transfer.live.put('key', Buffer.alloc(50_000));
  ask(end, { type: 'pin', target: 1 }, 0);
  for (let now = 60_000; now <= 1.5 * HOUR_MS; now += 60_000)
    ask(end, { type: 'read', position: 1, from: '', whole: false }, now);
  expect(end.sent.filter((type) => type === 'chunk')).toHaveLength(90);
});
