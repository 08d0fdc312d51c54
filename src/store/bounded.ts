// Maps and sets remember the order of insertion, which makes them first-in, first-out caches.

export function dropOldest<K>(table: Map<K, unknown> | Set<K>, maxSize: number): void {
  for (const key of table.keys()) {
    if (table.size <= maxSize) return;
    table.delete(key);
  }
}
