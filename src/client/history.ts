// Notices that the cluster is no longer the one that this client knew: its data was removed, or restored
// from a copy. That takes every server down, so only a client that has lost touch needs to find out.

export class History {
  /** The revision of this client's last write, which its local reads must follow. */
  lastWrite = 0;
  /** Whether it has lost touch, and not yet seen where the cluster now stands. */
  isInDoubt = false;
  /** The id of the call that is finding out. */
  probe: number | undefined;
  /** A position that the cluster is known to have reached. */
  private reached = 0;
  /** By request number: what `reached` was when the request was made. */
  private readonly madeAfter = new Map<number, number>();

  saw(position: number): void {
    this.reached = Math.max(this.reached, position);
  }

  wrote(revision: number): void {
    this.lastWrite = Math.max(this.lastWrite, revision);
  }

  probed(id: number, wasAnswered: boolean): void {
    if (id !== this.probe) return;
    this.probe = undefined;
    this.isInDoubt = !wasAnswered;
  }

  lostTouch(): void {
    this.isInDoubt ||= this.reached > 0;
    this.probe = undefined;
  }

  /** No request below `floor` is waited for. */
  made(number: number, floor: number): void {
    for (const earlier of this.madeAfter.keys()) {
      if (earlier >= floor) break;
      this.madeAfter.delete(earlier);
    }
    this.madeAfter.set(number, this.reached);
  }

  /** True if the request ran at a position that had been taken before it was made. All else is then forgotten. */
  wentBack(number: number, position: number): boolean {
    if (position > (this.madeAfter.get(number) ?? 0)) return false;
    this.madeAfter.clear();
    this.reached = 0;
    this.lastWrite = 0;
    return true;
  }
}
