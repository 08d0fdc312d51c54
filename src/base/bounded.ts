// Keeping tables and batches within their bounds.

/** Maps and sets remember the order of insertion, which makes them first-in, first-out caches. */
export function dropOldest<K>(table: Map<K, unknown> | Set<K>, maxSize: number): void {
  for (const key of table.keys()) {
    if (table.size <= maxSize) return;
    table.delete(key);
  }
}

/** Removes a batch from the front of a queue. The first item goes even if it alone is too large. */
export function takeBatch<T>(
  queue: T[],
  maxCount: number,
  maxBytes: number,
  sizeOf: (item: T) => number,
): { items: T[]; bytes: number } {
  let count = 0;
  let bytes = 0;
  for (const item of queue) {
    if (count >= maxCount || (count > 0 && bytes + sizeOf(item) > maxBytes)) break;
    count++;
    bytes += sizeOf(item);
  }
  return { items: queue.splice(0, count), bytes };
}
