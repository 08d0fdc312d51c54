// Feeds a site's recorded blocks to a logical machine, and hashes all that it does. The recorder runs this
// with the release that it records, and the test with today's code, so it imports nothing from src/.
import { createHash } from 'node:crypto';

/** What is hashed after each block, in the order in which a mark holds them. */
export const ASPECTS = ['seals', 'answers', 'store', 'state'];
const MARK_BYTES = 3;

/** The user's state machine in every history. */
export const LEDGER = {
  apply(store, { account, amount }, { caller, timeMs }) {
    const balance = (store.get(account)?.balance ?? 0) + amount;
    if (balance === 0) store.delete(account);
    else store.put(account, { balance, caller, timeMs });
    if (balance < 0) throw new Error(`${account} would be overdrawn`);
    return { balance, accounts: store.list('', { limit: 3 }).map(({ key }) => key) };
  },
  query: (store, { prefix, after }) => store.list(prefix, { after }),
};

function sha256(...pieces) {
  const hash = createHash('sha256');
  for (const piece of pieces) hash.update(piece);
  return hash.digest();
}

/** The simulator's stand-ins for signatures as they were recorded, whatever the simulator does today. */
function recordedKeys(clusterId) {
  const checker = (purpose, size) => (signer, message, signature) => {
    const prefix = Buffer.from([...Buffer.from(clusterId, 'latin1'), purpose, 0, 0, signer >> 8, signer]);
    return signature.equals(Buffer.alloc(size, sha256(prefix, message)));
  };
  return {
    clusterId,
    verifyServer: checker(0, 64),
    verifyClient: checker(1, 64),
    verifySite: checker(2, 256),
  };
}

/** Reports what changed in it, however many writes that took. */
class WatchedStore {
  #values = new Map();
  #keys = [];
  #before = new Map();

  get(key) {
    return this.#values.get(key);
  }

  put(key, value) {
    if (!this.#before.has(key)) this.#before.set(key, this.get(key));
    if (!this.#values.has(key)) this.#keys.splice(this.#indexOf(key), 0, key);
    this.#values.set(key, value);
  }

  delete(key) {
    if (!this.#before.has(key)) this.#before.set(key, this.get(key));
    if (this.#values.delete(key)) this.#keys.splice(this.#indexOf(key), 1);
  }

  *range(from, to) {
    for (const key of this.#keys.slice(this.#indexOf(from), this.#indexOf(to))) yield [key, this.get(key)];
  }

  takeChanges() {
    const changed = [...this.#before].filter(([key, old]) => {
      const value = this.get(key);
      return old && value ? !old.equals(value) : old !== value;
    });
    this.#before.clear();
    const keys = changed.map(([key]) => key).sort();
    return keys.map((key) => [key, this.get(key)]);
  }

  #indexOf(key) {
    let [low, high] = [0, this.#keys.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#keys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/**
 * Yields, for each block, a mark: the start of each aspect's running hash. Every `reopenEvery` blocks it
 * makes a new machine from the encoded state, as a restart does.
 */
export function* replay(code, history, reopenEvery = Number.POSITIVE_INFINITY) {
  const { LogicalMachine, newMachineState, parseTopology, plain, encode, decode } = code;
  const { site, retention, clusterId, blocks } = history;
  const topology = parseTopology(history.topology, 'recorded.yaml');
  const store = new WatchedStore();
  const hashes = Object.fromEntries(ASPECTS.map((aspect) => [aspect, sha256()]));
  const note = (aspect, value) => {
    const encoded = encode(plain(), value);
    hashes[aspect] = sha256(hashes[aspect], encoded);
    return encoded;
  };
  const options = {
    topology,
    site,
    retention,
    keys: recordedKeys(clusterId),
    app: LEDGER,
    answer: ({ client, reply, evicted, receipts, receiptCalls }) =>
      note('answers', [client, reply?.nonce, reply?.number, reply?.answer, evicted, receipts, receiptCalls]),
    seal: ({ packed: { header } }) =>
      note('seals', [header.site, header.number, header.lettersRoot, header.partsRoot]),
    notify() {},
  };
  let machine = new LogicalMachine(options, store, newMachineState(topology, site));
  for (const [index, block] of blocks.entries()) {
    machine.execute(block);
    note('store', store.takeChanges());
    const state = note('state', machine.state);
    yield { state, mark: Buffer.concat(ASPECTS.map((aspect) => hashes[aspect].subarray(0, MARK_BYTES))) };
    if ((index + 1) % reopenEvery === 0) machine = new LogicalMachine(options, store, decode(plain(), state));
  }
}

/** The aspects in which two marks differ. */
export function differences(left, right) {
  const piece = (mark, index) => mark.subarray(index * MARK_BYTES, (index + 1) * MARK_BYTES);
  return ASPECTS.filter((_, index) => !piece(left, index).equals(piece(right, index)));
}
