// Receipts' statements that wait for a seal. They get only the room that the wide-area protocol leaves in
// each seal, and keys take turns. This is replicated state, from rules 2 on.

/**
 * Servers stop taking a key's requests for receipts long before this many wait. Beyond this bound a statement
 * is dropped, and its client must ask again.
 */
export const MAX_RECEIPTS_PER_KEY = 32_768;
/** Repeats stop well short of where servers refuse new requests, since a faulty server can replay at will. */
export const MAX_RECEIPTS_BEFORE_REPEAT = 4096;
const RECEIPTS_PER_TURN = 8;

/** By key, in the order of their turns: statements as Latin-1, oldest first. No key's set is empty. */
export type ReceiptQueue = Map<number, Set<string>>;

/**
 * Adds one request's statements. A repeated request adds none if its last statement is still waiting, or if
 * too many of its key's statements are.
 */
export function addReceipts(
  queue: ReceiptQueue,
  client: number,
  statements: Buffer[],
  isFirstRun: boolean,
): void {
  const waiting = queue.get(client) ?? new Set<string>();
  const added = statements.map((statement) => statement.toString('latin1'));
  if (!isFirstRun && (waiting.size >= MAX_RECEIPTS_BEFORE_REPEAT || waiting.has(added.at(-1) ?? ''))) return;
  for (const statement of added) if (waiting.size < MAX_RECEIPTS_PER_KEY) waiting.add(statement);
  if (waiting.size > 0) queue.set(client, waiting);
}

export function takeReceipts(queue: ReceiptQueue, maxCount: number): Buffer[] {
  const taken: Buffer[] = [];
  // A key that is sent to the back comes round again in this same loop.
  for (const [client, waiting] of queue) {
    const goal = Math.min(taken.length + RECEIPTS_PER_TURN, maxCount);
    if (taken.length >= goal) break;
    for (const statement of waiting) {
      waiting.delete(statement);
      if (taken.push(Buffer.from(statement, 'latin1')) === goal) break;
    }
    queue.delete(client);
    if (waiting.size > 0) queue.set(client, waiting);
  }
  return taken;
}
