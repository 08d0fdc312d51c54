// The error for stored bytes that are not what was written.

export class DamageError extends Error {
  override readonly name = 'DamageError';
}

export function expectIntact(condition: unknown, what: string): asserts condition {
  if (!condition) throw new DamageError(what);
}
