// A program for tests to trace, limit and break: `node workload.js FOLDER STEP...` takes those steps on a
// data folder, and prints a line after each commit. Every commit sets the key `round` to its number.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { DataFolder } from '#redoubt/storage/data-folder.js';

const HALF_BYTES = 32 * 1024;
const [path, ...steps] = process.argv.slice(2);
const say = (text) => writeSync(1, `${text}\n`);
const open = () => new DataFolder(path, { server: 'east-1', cluster: 'c0ffee' }, HALF_BYTES);
const large = (value) => Array.from({ length: 10 }, (_, index) => [`large ${index}`, value]);

let folder = open();
let round = Number(folder.disk.get('round') ?? 0);
say(`opened ${round}`);

function commit(entries = []) {
  const writes = new Map([...entries, ['round', Buffer.from(String(round + 1))]]);
  try {
    folder.disk.commit(writes);
  } catch (error) {
    if (error.name !== 'DiskWriteError') throw error;
    say(`held: ${error.message}`);
    folder.disk.commit(writes);
  }
  say(`committed ${++round}`);
}

const STEPS = {
  small: () => commit(),
  large: () => commit(large(Buffer.alloc(1024 * 1024, round))),
  delete: () => commit(large(undefined)),
  /** Fills half of the journal, and lets the other thread merge it. */
  async merge() {
    do commit();
    while (!folder.disk.thread.stage);
    do await sleep(5);
    while (folder.disk.thread.isBusy);
  },
  check: () => folder.check(),
  list: () => say(`listed ${[...folder.disk.range('a', 'z')].length}`),
  compact: () => say(`compacted ${folder.disk.compact()}`),
  restart() {
    folder.close();
    say('killed');
    folder = open();
    say(`opened ${round}`);
  },
};

try {
  for (const step of steps) await STEPS[step]();
} catch (error) {
  say(`stopped: ${(folder.explain(error) ?? error).message}`);
}
folder.close();
