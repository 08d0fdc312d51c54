// Shows that the checks can fail. Each bug is planted in turn in a scratch copy of the project, and the
// tests named with it must pass without it and fail with it.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const BUGS = [
  {
    name: 'a quorum one too small',
    file: 'src/base/quorum.ts',
    sound: 'Math.floor((size + faulty) / 2) + 1',
    planted: 'Math.floor((size + faulty) / 2)',
    tests: ['test/faults/lies.test.ts', '-t', 'two copies of the leader of'],
  },
  {
    name: 'sending before persisting',
    file: 'src/server/host.ts',
    sound: 'if (!this.commit(turn)) {',
    planted: 'sendAll(this.mesh, turn.sends);\nif (!this.commit(turn)) {',
    tests: ['test/server/host.test.ts'],
  },
  {
    name: 'a vote that is never persisted',
    file: 'src/prime/recovery/journal.ts',
    sound: 'this.promise(KEY.slot + numberKey(number), slotRecord, { view, proposal, accepted, prepared });',
    planted: '',
    tests: ['test/prime/prime.test.ts'],
  },
  {
    name: 'a view change that drops a certificate',
    file: 'src/prime/view-change.ts',
    sound: '.sort((left, right) => left.slot - right.slot);',
    planted: '.sort((left, right) => left.slot - right.slot).slice(1);',
    tests: ['test/prime/prime.test.ts'],
  },
  {
    name: 'a replay that takes the oldest certificate',
    file: 'src/prime/view-change.ts',
    sound: 'certificate.view > (latest?.view ?? -1)',
    planted: 'certificate.view < (latest?.view ?? Infinity)',
    tests: ['test/prime/view-change.test.ts'],
  },
  {
    name: 'a window one slot too wide',
    file: 'src/prime/context.ts',
    sound: 'this.state.frontier.slot + this.config.windowSlots',
    planted: 'this.state.frontier.slot + this.config.windowSlots + 1',
    tests: ['test/prime/global-ordering.test.ts'],
  },
  {
    name: "a skipped check of a server's signature",
    file: 'src/prime/context.ts',
    sound: 'this.host.verify(signer, encoded, proof)',
    planted: 'true',
    tests: ['test/faults/lies.test.ts', '-t', 'a certificate with'],
  },
  {
    name: "a skipped check of a client's signature",
    file: 'src/service/request.ts',
    sound: 'parsed !== undefined && isSignedBy(keys, parsed.client, signed)',
    planted: 'parsed !== undefined',
    tests: ['test/faults/lies.test.ts', '-t', 'a server cannot introduce'],
  },
  {
    name: 'no duplicate filter',
    file: 'src/service/service.ts',
    sound: 'if (earlier) return this.answerAgain(',
    planted: 'if (earlier && false) return this.answerAgain(',
    tests: ['test/faults/lies.test.ts', '-t', 'old requests are replayed'],
  },
  {
    name: 'Paxos ignoring an accepted value',
    file: 'src/paxos/ordering.ts',
    sound: 'state.slots.get(slot)?.view === undefined ? NO_OP : context.value(slot)',
    planted: 'NO_OP',
    tests: ['test/paxos/paxos.test.ts'],
  },
];

const project = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'redoubt-planted-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
for (const entry of [
  'src',
  'test',
  'attacks',
  'sites',
  'package.json',
  'tsconfig.json',
  'vitest.config.js',
]) {
  cpSync(join(project, entry), join(scratch, entry), { recursive: true });
}
symlinkSync(join(project, 'node_modules'), join(scratch, 'node_modules'), 'dir');

/** Only tests that ran and failed count: a copy that does not even load proves nothing. */
function outcomeOf(tests) {
  const run = (script, args) => spawnSync(process.execPath, [script, ...args], { cwd: scratch });
  const report = join(scratch, 'report.json');
  rmSync(report, { force: true });
  run('node_modules/typescript/bin/tsc', ['--noCheck']);
  run('node_modules/vitest/vitest.mjs', ['run', ...tests, '--reporter=json', `--outputFile=${report}`]);
  const { numPassedTests, numFailedTests } = JSON.parse(readFileSync(report, 'utf8'));
  return { passed: numPassedTests, failed: numFailedTests };
}

let missed = 0;
for (const { name, file, sound, planted, tests } of BUGS) {
  const path = join(scratch, file);
  const source = readFileSync(path, 'utf8');
  if (source.split(sound).length !== 2) throw new Error(`${file} must hold this exactly once: ${sound}`);
  const before = outcomeOf(tests);
  if (before.failed > 0 || before.passed === 0)
    throw new Error(`${tests.join(' ')} fails with no bug planted`);
  writeFileSync(path, source.replace(sound, planted));
  const { failed } = outcomeOf(tests);
  writeFileSync(path, source);
  if (failed === 0) missed++;
  console.log(`${failed > 0 ? 'caught' : 'MISSED'}: ${name} (${failed} of ${before.passed} tests fail)`);
}
process.exit(missed > 0 ? 1 : 0);
