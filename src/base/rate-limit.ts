// A leaky bucket, kept as the time at which it will be empty. That is one number, so it can be stored.

/** Returns when the bucket will be empty, once this cost has been added. */
export function charge(emptyAt: number, now: number, costMs: number): number {
  return Math.max(emptyAt, now) + costMs;
}

/** Whether the bucket holds more than a burst's worth, so that its owner must wait. */
export function isSpent(emptyAt: number, now: number, burstMs: number): boolean {
  return emptyAt > now + burstMs;
}
