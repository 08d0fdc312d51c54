// The one error type that the client library throws.
import type { Refusal } from '../service/calls.js';

/**
 * After `TIMEOUT` or `CLOSED`, a write may or may not take effect. After any other code it did not.
 * `BUSY`: this client has too much waiting. `TRIMMED`: a watch's revision is no longer kept.
 */
export type ErrorCode = Refusal | 'TIMEOUT' | 'BUSY' | 'CLOSED' | 'TRIMMED' | 'BAD_RECEIPT';

export class RedoubtError extends Error {
  override readonly name = 'RedoubtError';

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
  }
}
