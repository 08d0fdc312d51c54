// Finds safe primes on every core. This thread searches too, in short turns, so that signals and progress
// are still handled, and the search ends even where no worker can start.
import { availableParallelism } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { searchSafePrimes } from './safe-prime-search.js';

const MAX_THREADS = 8;

export interface SearchOptions {
  onFound?: ((found: number) => void) | undefined;
  signal?: AbortSignal | undefined;
}

export async function findSafePrimes(
  count: number,
  bits: number,
  options: SearchOptions = {},
): Promise<bigint[]> {
  const primes: bigint[] = [];
  const collect = (prime: bigint | undefined): void => {
    if (prime === undefined || primes.length === count) return;
    primes.push(prime);
    options.onFound?.(primes.length);
  };
  const workers = Array.from({ length: Math.min(availableParallelism(), MAX_THREADS) - 1 }, () =>
    new Worker(new URL('./safe-prime-worker.js', import.meta.url), { workerData: bits })
      .on('message', collect)
      // A worker that fails costs only time: this thread runs the same search, and would throw the same error.
      .on('error', () => undefined),
  );
  try {
    const search = searchSafePrimes(bits);
    while (primes.length < count) {
      options.signal?.throwIfAborted();
      collect(search.next().value);
      await setImmediate();
    }
    return primes;
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}
