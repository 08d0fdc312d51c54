// The one error type of the verifier.

/** `BAD_RECEIPT`: the receipt proves nothing. `INVALID`: the cluster's description cannot be used. */
export class VerifyError extends Error {
  override readonly name = 'VerifyError';

  constructor(
    readonly code: 'BAD_RECEIPT' | 'INVALID',
    message: string,
  ) {
    super(message);
  }
}

export function badReceipt(cause: string): VerifyError {
  return new VerifyError('BAD_RECEIPT', `The receipt is not valid: ${cause}.`);
}

export function badCluster(cause: string): VerifyError {
  return new VerifyError('INVALID', `The cluster.json cannot be used: ${cause}.`);
}
