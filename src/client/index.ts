// What `redoubt-bft` exports. Every name here is kept for ever.
import { InputError } from '../topology/input-error.js';
import { readClusterFile } from '../topology/key-folder.js';
import { invalid } from './arguments.js';
import { openClient } from './open.js';
import { warnOfUnknown } from './options.js';
import { checkReceipt } from './receipts.js';
import type { Client, ConnectOptions, VerifiedReceipt } from './types.js';

export type { App, AppContext, AppReader, AppStore, Json } from '../service/app.js';
export { type ErrorCode, RedoubtError } from './errors.js';
export type * from './types.js';

function withCode(error: unknown): unknown {
  return error instanceof InputError ? invalid(error.message) : error;
}

/** Connects to a cluster. It resolves even if no server is up: the client keeps trying, and calls time out. */
export async function connect(options: ConnectOptions): Promise<Client> {
  warnOfUnknown(options, 'connect');
  try {
    return await openClient(options);
  } catch (error) {
    throw withCode(error);
  }
}

/** Checks a receipt offline, against the `cluster.json` at this path. Throws `BAD_RECEIPT` if it is not valid. */
export function verifyReceipt(receipt: unknown, clusterFile: string): VerifiedReceipt {
  try {
    return checkReceipt(readClusterFile(clusterFile), receipt);
  } catch (error) {
    throw withCode(error);
  }
}
