// Blocks for a cluster of one site, written by hand to reach what no correct client would: replays, reused
// numbers, stale openings and every refusal, and enough sessions, keys and changes to pass each bound.
import { fromRelease } from './release.js';

const { encode, event, request } = await fromRelease('codec/schema', 'replica/messages', 'apps/request');
const [WRITER, READER, STRANGER] = [0, 1, 9];

const json = (value) => Buffer.from(JSON.stringify(value));
const call = (type, fields, options) => ({
  operation: { type, ...fields },
  options: options && { receipt: false, idempotencyKey: '', ...options },
});
const put = (key, value, options) => call('put', { key, value: Buffer.from(value) }, options);
const txn = (fields) => call('txn', { expect: [], put: [], delete: [], ...fields });
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

export const READS = [
  call('get', { key: 'colour' }),
  call('get', { key: 'absent' }),
  call('list', { prefix: '', limit: 2 }),
  call('list', { prefix: 'c', after: 'colour', limit: 1000 }),
  call('query', { input: json({ prefix: '', after: 'a' }) }),
  call('query', { input: json(null) }),
  call('mark'),
];

export const WRITES = [
  put('colour', 'grün', { receipt: true }),
  put('colour', 'blau', { idempotencyKey: 'paint' }),
  put('colour', 'blau', { idempotencyKey: 'paint', receipt: true }),
  put('colour', 'rot', { idempotencyKey: 'paint' }),
  put('', 'no key'),
  put('\xff\xfe', 'not UTF-8'),
  call('add', { key: 'count', amount: '41' }, { receipt: true }),
  call('add', { key: 'colour', amount: '1' }, { receipt: true }),
  call('add', { key: 'count', amount: String(Number.MAX_SAFE_INTEGER) }),
  call('add', { key: 'count', amount: '1.5' }),
  txn({ expect: [{ key: 'new', revision: 0 }], put: [{ key: 'new', value: json(1) }], delete: ['count'] }),
  txn({ expect: [{ key: 'new', revision: 1 }], delete: ['new'] }),
  call('delete', { key: 'new' }),
  call('delete', { key: 'new' }),
  call('invoke', { input: json({ account: 'rent', amount: 5 }) }, { receipt: true }),
  call('invoke', { input: json({ account: 'food', amount: 2 }) }),
  call('invoke', { input: json({ account: 'food', amount: -2 }) }),
  call('invoke', { input: json({ account: 'rent', amount: -900 }) }),
  call('invoke', { input: json({ account: 'k'.repeat(2000), amount: 1 }) }),
  call('invoke', { input: Buffer.from('{ not JSON') }),
];

export function serviceBlocks() {
  const blocks = [];
  /** The machine takes signatures as checked. */
  const order = (...requests) => {
    const events = requests.map((body, index) => {
      const signed = Buffer.concat([encode(request, body), Buffer.alloc(64)]);
      return { origin: index % 4, data: encode(event, { type: 'request', signed }) };
    });
    blocks.push({ slot: blocks.length + 1, time: 7 * blocks.length, events });
  };
  const open = (client, nonce, seen = 0) => ({ type: 'open', client, nonce, number: 0, seen });
  const local = (after) => ({ type: 'local', client: READER, nonce: 'r', number: 9, after, calls: READS });
  let number = 0;
  const batch = (calls, fields) => {
    number++;
    return {
      type: 'batch',
      client: WRITER,
      session: 1,
      number,
      floor: Math.max(0, number - 3),
      calls,
      ...fields,
    };
  };

  order(open(WRITER, 'w'), open(READER, 'r'), open(WRITER, 'idle'));
  order(open(WRITER, 'w'), open(WRITER, 'early', 500), open(STRANGER, 's'));
  const first = batch([...WRITES, ...READS]);
  order(first, first);
  order({ ...first, calls: [put('other', '', { receipt: true })] }, local(0), local(10_000));
  const plain = batch([put('plain', ''), ...READS]);
  order(plain, plain, { ...plain, calls: READS }, { ...plain, calls: [put('swapped', '')] });
  const refused = batch([...WRITES, ...READS], { client: READER, session: 2 });
  order(refused, refused);
  order(
    batch(READS, { session: 2 }),
    batch(READS, { session: 9999 }),
    batch([]),
    batch(READS, { floor: 99 }),
  );
  order(batch(WRITES, { session: 3 }), batch(WRITES), first);

  // The budgets of one request.
  order(batch([put('large', Buffer.alloc(600_000))]));
  order(
    batch(times(3, () => call('get', { key: 'large' }))),
    batch([call('list', { prefix: 'l', limit: 9 })]),
  );
  order(batch(times(20, () => call('list', { prefix: 'c', limit: 1 }))));
  order(batch([txn({ expect: times(16_384, () => ({ key: 'large', revision: 1 })) })]));
  order(batch([call('delete', { key: 'large' })]));
  const failing = times(1024, () => call('add', { key: 'colour', amount: '1' }));
  order(batch(failing), batch(failing, { client: READER, session: 2 }));

  // More idempotency keys and changes than are kept, and then more sessions.
  for (let round = 0; round < 21; round++) {
    const named = (index) => (round < 10 ? { idempotencyKey: `${round} ${index}` } : undefined);
    order(batch(times(1024, (index) => put('hot', '', named(index)))));
  }
  order(batch(WRITES));
  for (let round = 0; round < 17; round++) {
    order(...times(128, (index) => open(WRITER, `${round} ${index}`)), batch([put('alive', '')]));
  }
  order(batch(READS, { session: 3 }), open(WRITER, 'idle'), local(0));
  return blocks;
}
