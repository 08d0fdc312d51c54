// Four real servers under strace: what is on the disk at the moment each vote and each reply leaves.
// Two write their journals directly, and two through the page cache.
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { unpackFrame } from '../../src/net/frame.js';
import { cut } from '../../src/prime/messages.js';
import { peerMessage } from '../../src/replica/messages.js';
import { answer, serverMessage } from '../../src/service/client-protocol.js';
import { record } from '../../src/storage/segment.js';
import { bareServers } from '../support/bare-servers.js';
import { Durability } from '../support/durability.js';
import { scratchFolder } from '../support/scratch.js';
import { CAN_TRACE, readTrace, tracing, WITHOUT_DIRECT_IO } from '../support/strace.js';

const QUORUM = 3;
const VALUES = Array.from({ length: 12 }, (_, index) => `a value that must last, number ${index};`);
const isDirect = (id) => ['east-1', 'east-3'].includes(id);

/** One server's disk, and the messages that it sent. */
function history(folder, trace) {
  const disk = new Durability(realpathSync(folder));
  const [toPeers, toClients] = [[], []];
  for (const call of readTrace(trace)) {
    disk.follow(call);
    if (call.path !== '/dev/zero') continue;
    disk.promised();
    const [shown] = call.strings;
    const [list, codec] =
      shown.toString('latin1', 0, 1) === 'c' ? [toClients, serverMessage] : [toPeers, peerMessage];
    for (const bytes of unpackFrame(shown.subarray(1), 1000) ?? []) {
      list.push({ at: call.start, ...decode(codec, bytes) });
    }
  }
  const stored = disk.records.flatMap(({ bytes, since }) => {
    const end = 8 + bytes.readUInt32LE();
    const changes = end <= bytes.length ? decode(record, bytes.subarray(8, end)) : [];
    return changes.flatMap(({ value }) => (value ? [{ value, since }] : []));
  });
  const held = (time, matches) => stored.some(({ value, since }) => since <= time && matches(value));
  return { disk, toPeers, toClients, held };
}

/** When any server first gave each request its results, in order. */
function firstReplies(histories) {
  const first = new Map();
  for (const { at, replies = [] } of histories.flatMap(({ toClients }) => toClients)) {
    for (const reply of replies) {
      if (decode(answer, reply.answer).type !== 'results') continue;
      first.set(reply.number, Math.min(at, first.get(reply.number) ?? at));
    }
  }
  return [...first.values()].sort((left, right) => left - right);
}

test.runIf(CAN_TRACE)('nothing leaves a server before what it promises is on the disk', async () => {
  const traces = scratchFolder();
  const site = await bareServers((id) => [
    ...['strace', ...tracing(join(traces, id)), process.execPath],
    ...['--import', './test/support/show-frames.js', ...(isDirect(id) ? [] : WITHOUT_DIRECT_IO)],
  ]);
  for (const id of site.ids) site.start(id);
  await site.allUp();
  const client = await site.cluster.connect();
  for (const value of VALUES) await client.put('small', value);
  await site.allUp();
  // The trace shows only the start of a large record. These are here to fill the journal several times.
  const largeFrom = Date.now() / 1000;
  const largeCount = 24;
  for (let count = 0; count < largeCount; count++) await client.put('large', Buffer.alloc(600_000, count));
  await site.allUp();
  await Promise.all(site.ids.map(site.stop));

  const histories = site.ids.map((id) => ({ id, ...history(site.folder(id), join(traces, id)) }));
  const replyTimes = firstReplies(histories);
  expect(replyTimes).toHaveLength(VALUES.length + largeCount);
  for (const [index, value] of VALUES.entries()) {
    const holders = histories.filter(({ held }) =>
      held(replyTimes[index], (stored) => stored.includes(value)),
    );
    expect(holders.length, `servers that had synced "${value}"`).toBeGreaterThanOrEqual(QUORUM);
  }

  const checked = { ack: 0, prepare: 0, commit: 0 };
  for (const { id, disk, toPeers, held } of histories) {
    expect([...disk.faults], id).toEqual([]);
    expect(disk.seen[isDirect(id) ? 'directRecords' : 'bufferedRecords'], id).toBe(disk.records.length);
    expect(disk.seen.reusedHalves, id).toBeGreaterThan(0);
    for (const { at, message } of toPeers.filter(({ at, type }) => type === 'prime' && at < largeFrom)) {
      for (const { digest } of message.acks ?? []) {
        expect(
          held(at, (stored) => sha256(stored) === digest),
          `${id}'s acknowledgement`,
        ).toBe(true);
        checked.ack++;
      }
      const vote = message.statement;
      if (vote?.type !== 'prepare' && vote?.type !== 'commit') continue;
      const voted = encode(cut, vote.cut);
      expect(
        held(at, (stored) => stored.includes(voted)),
        `${id}'s ${vote.type}`,
      ).toBe(true);
      checked[vote.type]++;
    }
  }
  expect(Math.min(...Object.values(checked))).toBeGreaterThan(VALUES.length);
});
