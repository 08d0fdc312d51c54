// The ends of time, for deadlines that are not set and for things that have yet to happen.

export const NEVER = Number.POSITIVE_INFINITY;
export const LONG_AGO = Number.NEGATIVE_INFINITY;
