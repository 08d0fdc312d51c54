// Hands jobs to the worker, and replaces it when it hangs, dies or has grown large.
import { fork } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

const MAX_MEMORY_BYTES = 1024 ** 3;
/** A synchronous hang outlives the test's own timeout. */
const GRACE_MS = 10_000;

export class Runner {
  #child;

  constructor(copy) {
    this.copy = copy;
  }

  /** Resolves to the tests that ran, and the first `failure`, if any. */
  async run(job) {
    if (!this.#child) await this.#start();
    this.#child.send(job);
    const result = await this.#answer(job.timeoutMs + GRACE_MS);
    if (!(result.memoryBytes < MAX_MEMORY_BYTES)) this.stop();
    return result;
  }

  stop() {
    this.#child?.kill('SIGKILL');
    this.#child = undefined;
  }

  async #start() {
    const scratch = join(this.copy, 'tmp');
    mkdirSync(scratch, { recursive: true });
    this.#child = fork(new URL('worker.js', import.meta.url), {
      cwd: this.copy,
      env: { ...process.env, TMPDIR: scratch },
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    const { failure } = await this.#answer(60_000);
    if (failure)
      throw new Error(`The worker did not start (${failure}). Run scripts/mutants/worker.js to see why.`);
  }

  #answer(limitMs) {
    const child = this.#child;
    return new Promise((resolve) => {
      const settle = (result) => {
        clearTimeout(timer);
        child.off('message', settle).off('exit', onExit);
        resolve(result);
      };
      const onExit = () => settle({ tests: [], failure: 'The process died' });
      const timer = setTimeout(() => settle({ tests: [], failure: 'The process hung' }), limitMs);
      child.on('message', settle).on('exit', onExit);
    });
  }
}
