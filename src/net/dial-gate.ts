// Bounds the handshakes that this process has under way with one address. Hundreds begun together, as by
// a program that opens many clients, would share the processor until every one had timed out.

export const MAX_HANDSHAKES_PER_ADDRESS = 16;

interface Gate {
  inside: number;
  waiting: (() => void)[];
}

const gates = new Map<string, Gate>();

/** Runs the handshake when its turn comes. */
export async function inTurn<T>(address: string, handshake: () => Promise<T>): Promise<T> {
  const gate = gates.get(address) ?? { inside: 0, waiting: [] };
  gates.set(address, gate);
  if (gate.inside < MAX_HANDSHAKES_PER_ADDRESS) gate.inside++;
  else await new Promise<void>((resolve) => gate.waiting.push(resolve));
  try {
    return await handshake();
  } finally {
    const next = gate.waiting.shift();
    if (next) next();
    else if (--gate.inside === 0) gates.delete(address);
  }
}
