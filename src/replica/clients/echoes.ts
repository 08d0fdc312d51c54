// An *echo* is an answer that a connection has already been sent. A faulty server can replay a request at
// will, and every correct server would then fill its client's connection until the client could ask for
// nothing new. Nothing here is replicated.
import { FIRST_LOCAL_NUMBER } from '../../service/request.js';

/** A correct client's retries rarely need more sendings of one answer than this. */
export const FREE_SENDINGS = 3;
/** An answer this short costs about what its replay does. */
const SHORT_ANSWER_BYTES = 256;
const NUMBERS_KEPT = 1024;

/** How often each number of one rising series has been answered. */
class Series {
  private readonly sendings = new Map<number, number>();
  private forgottenThrough = -1;

  count(number: number): number {
    return this.sendings.get(number) ?? (number <= this.forgottenThrough ? FREE_SENDINGS : 0);
  }

  add(number: number): void {
    this.sendings.set(number, this.count(number) + 1);
    for (const oldest of this.sendings.keys()) {
      if (this.sendings.size <= NUMBERS_KEPT) return;
      this.sendings.delete(oldest);
      this.forgottenThrough = Math.max(this.forgottenThrough, oldest);
    }
  }
}

/** What one connection has been sent. */
export class Echoes {
  private readonly ordered = new Series();
  private readonly local = new Series();

  isEcho(number: number, answer: Buffer): boolean {
    return answer.length > SHORT_ANSWER_BYTES && this.seriesOf(number).count(number) >= FREE_SENDINGS;
  }

  sent(number: number, answer: Buffer): void {
    if (answer.length > SHORT_ANSWER_BYTES) this.seriesOf(number).add(number);
  }

  private seriesOf(number: number): Series {
    return number >= FIRST_LOCAL_NUMBER ? this.local : this.ordered;
  }
}
