import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { END, keyNumber, numberKey, Section } from '../../src/store/store.js';
import { Areas, newAreasState } from '../../src/transfer/areas.js';

const SEEDED = { seed: 1, numRuns: 300 };
const key = fc.string({ unit: fc.constantFrom('\0', 'a', 'b', '\xff'), maxLength: 3 });
const changes = fc.array(fc.tuple(key, fc.option(fc.string(), { nil: undefined })), { maxLength: 30 });

function apply(store, model: Map<string, string>, list): void {
  for (const [name, value] of list) {
    if (value === undefined) store.delete(name);
    else store.put(name, Buffer.from(value));
    if (value === undefined) model.delete(name);
    else model.set(name, value);
  }
}

const asText = (entries) => [...entries].map(([name, value]) => [name, value.toString()]);
const sorted = (model, from = '') =>
  [...model].filter(([name]) => name >= from).sort(([a], [b]) => (a < b ? -1 : 1));

test('number keys sort as their numbers do', () => {
  const property = fc.property(fc.maxSafeNat(), fc.maxSafeNat(), (left, right) => {
    return numberKey(left) < numberKey(right) === left < right && keyNumber(`x${numberKey(left)}`) === left;
  });
  fc.assert(property, SEEDED);
});

test('a section of an overlay reads as a sorted map, whatever lies beside it', () => {
  const property = fc.property(changes, changes, key, (committed, pending, from) => {
    const disk = new MemoryDisk();
    const overlay = new Overlay(disk);
    const section = new Section(overlay, 'm\xff');
    const model = new Map();
    for (const neighbour of ['m', 'n']) overlay.put(neighbour, Buffer.of(1));
    apply(section, model, committed);
    disk.commit(overlay.take());
    apply(section, model, pending);
    expect(asText(section.range(from, END))).toEqual(sorted(model, from));
    expect(section.get(from)?.toString()).toBe(model.get(from));
  });
  fc.assert(property, SEEDED);
});

test('a snapshot keeps what the store held, and leaves nothing behind', () => {
  const property = fc.property(changes, changes, key, (before, after, from) => {
    const store = new Overlay(new MemoryDisk());
    const areas = new Areas(store, newAreasState());
    const model = new Map();
    apply(areas, model, before);
    const frozen = sorted(model, from);
    const snapshot = areas.takeSnapshot();
    apply(areas, model, after);
    expect(asText(areas.readSnapshot(snapshot, from))).toEqual(frozen);
    expect(asText(areas.range('', END))).toEqual(sorted(model));
    areas.release(snapshot);
    while (areas.sweep());
    expect([...store.range('', END)]).toHaveLength(model.size);
  });
  fc.assert(property, SEEDED);
});
