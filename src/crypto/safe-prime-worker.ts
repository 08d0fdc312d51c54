// A worker thread that posts safe primes until it is terminated.
import { parentPort, workerData } from 'node:worker_threads';
import { searchSafePrimes } from './safe-prime-search.js';

for (const prime of searchSafePrimes(workerData)) {
  if (prime !== undefined) parentPort?.postMessage(prime);
}
