// What clients asked and were told, in the order that one observer saw it.

export type Action =
  | { type: 'put'; key: string; value: string }
  | { type: 'get'; key: string }
  | { type: 'delete'; key: string }
  | { type: 'add'; key: string; amount: number };

export interface Answer {
  /** What a `get` read, or the total that an `add` reached; undefined for an absent key. */
  value?: string | undefined;
  /** The revision that a `put` made, or that a `get` read. */
  revision?: number | undefined;
}

export interface Call {
  action: Action;
  /** Positions in the history, which unlike times never tie. */
  started: number;
  /** Infinity while there is no answer: such a call may take effect at any later time, or never. */
  finished: number;
  answer?: Answer;
}

/** One client, real or simulated. It calls `done` once, and never before it has returned. */
export type Caller = (action: Action, done: (outcome: Answer | Error) => void) => void;

export class History {
  readonly calls: Call[] = [];
  private position = 0;

  begin(action: Action): Call {
    const call = { action, started: this.position++, finished: Number.POSITIVE_INFINITY };
    this.calls.push(call);
    return call;
  }

  finish(call: Call, answer: Answer): void {
    call.finished = this.position++;
    call.answer = answer;
  }

  /** The same caller, with its calls written down here. */
  recording(caller: Caller): Caller {
    return (action, done) => {
      const call = this.begin(action);
      caller(action, (outcome) => {
        if (!(outcome instanceof Error)) this.finish(call, outcome);
        done(outcome);
      });
    };
  }
}
