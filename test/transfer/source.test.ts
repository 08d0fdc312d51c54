import { describe, expect, test } from 'vitest';
import { FIRST_RULES, LATEST_RULES } from '../../src/base/rules.js';
import { END } from '../../src/store/store.js';
import { MAX_CHUNK_ENTRIES } from '../../src/transfer/messages.js';
import { contentsOf, LoneEnd, RETRY_MS } from './lone-end.js';

const pin = (target: number) => ({ type: 'pin', target });
const read = (position: number, from = '', whole = true) => ({ type: 'read', position, from, whole });

/** Participant 1 has pinned position 11. */
function pinned(contents = { b: 'old', c: 'old' }, settings = {}) {
  const source = new LoneEnd(settings);
  source.execute(contents);
  source.hear(1, pin(11));
  return source;
}

describe('a pin', () => {
  test('is taken at exactly its target, and not for one that has passed', () => {
    const source = new LoneEnd();
    expect(source.hear(1, pin(9))).toMatchObject([{ position: 10, pinned: 0 }]);
    expect(source.hear(2, pin(12))).toMatchObject([{ position: 10, pinned: 0 }]);
    expect(source.hear(2, read(12))).toEqual([]);
    expect([source.execute(), source.execute()]).toMatchObject([[], [{ to: [2], target: 12, pinned: 12 }]]);
    expect(source.wait(10)).toEqual([]);
  });

  test('shows the state as it was, whatever changes, and through a restart', () => {
    const source = pinned();
    source.execute({ a: 'new', b: 'new', c: undefined });
    source.restart().execute({ a: 'newer', b: 'newer' });
    expect(contentsOf(source.hear(1, read(11))[0])).toEqual({ at: '11', b: 'old', c: 'old' });
  });

  test('serves only its own peer, at its own position', () => {
    const source = pinned();
    expect([source.hear(2, read(11)), source.hear(1, read(12))]).toEqual([[], []]);
  });

  test('cannot be replaced in quick succession', () => {
    const source = pinned();
    source.execute();
    expect(source.hear(1, pin(12))).toMatchObject([{ pinned: 0 }]);
    source.wait(RETRY_MS);
    expect(source.hear(1, pin(12))).toMatchObject([{ pinned: 12 }]);
  });

  test('holds the log, which a peer without one cannot', () => {
    const source = pinned();
    source.hear(2, { type: 'keepLog', position: 1 });
    expect(source.transfer.logNeededAfter).toBe(11);
    source.hear(1, { type: 'keepLog', position: 15 });
    expect([source.transfer.logNeededAfter, source.hear(1, read(15))]).toEqual([15, []]);
  });

  test('lapses when its peer falls silent, and leaves nothing behind', () => {
    const source = pinned();
    source.execute({ b: 'new' });
    const keys = () => [...source.store.range('', END)].length;
    const before = keys();
    source.wait(40 * RETRY_MS);
    expect([source.transfer.logNeededAfter, keys()]).toEqual([Infinity, before - 1]);
    expect(source.transfer.flush(source.now)).toBe(Infinity);
  });

  test('lapses after an hour, however often it is used', () => {
    const source = pinned();
    for (let seconds = 0; seconds < 3600; seconds += 9) {
      expect(source.hear(1, read(11))).toHaveLength(1);
      source.wait(9000);
    }
    source.wait(1);
    expect(source.hear(1, read(11))).toEqual([]);
  });

  test.each([
    [FIRST_RULES, 100],
    [LATEST_RULES, 4],
  ])('under rules %i is offered %i times to a peer that asks a hundred times at once', (rules, offers) => {
    const source = Object.assign(new LoneEnd(), { rules });
    for (let count = 0; count < 100; count++) source.transfer.receive(1, pin(0), source.now);
    expect(source.wait(0)).toHaveLength(offers);
  });

  test('that is left alone costs no writes', () => {
    const source = pinned();
    const { writtenBytes } = source.store;
    source.wait(10);
    expect(source.store.writtenBytes).toBe(writtenBytes);
  });
});

describe('a chunk', () => {
  test('is cut by size, but always holds an entry', () => {
    const source = pinned({ b: 'x'.repeat(30), c: 'small', d: 'small' });
    const keysFrom = (from: string) => {
      source.wait(10);
      return Object.keys(contentsOf(source.hear(1, read(11, from))[0]));
    };
    expect(['', 'at\0', 'b\0'].map(keysFrom)).toEqual([['at'], ['b'], ['c', 'd']]);
  });

  test('is cut by count', () => {
    const many = Object.fromEntries(Array.from({ length: MAX_CHUNK_ENTRIES }, (_, key) => [`k${key}`, '']));
    const [sent] = pinned(many, { chunkBytes: 1e6 }).hear(1, read(11));
    expect(Object.keys(contentsOf(sent))).toHaveLength(MAX_CHUNK_ENTRIES);
  });

  test('goes to a witness as its digest alone, and after a pause', () => {
    const source = pinned();
    const [whole] = source.hear(1, read(11));
    expect(source.hear(1, read(11, '', false))).toEqual([]);
    expect(source.wait(10)).toEqual([{ ...whole, data: undefined }]);
  });
});
