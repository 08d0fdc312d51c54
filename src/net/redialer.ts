// Keeps one channel to a node open. It dials again whenever the channel breaks: soon at first, and
// less often while the node stays away.
import { type Channel, CrowdedError, type Lane, type Transport } from './channel.js';

const FIRST_RETRY_MS = 20;
const MAX_RETRY_MS = 1000;
/** A node cannot tell who is calling until the handshake ends, so the few who are not clients knock more often. */
const CROWDED_RETRY_MS = 100;
/** A channel that breaks sooner than this counts as a failed attempt. */
const STABLE_MS = 1000;
const HURRIED_ATTEMPT_MS = 2000;

export interface RedialerListener {
  /** The owner listens to the channel, and calls `broken` when it closes. */
  opened(channel: Channel, broken: () => void): void;
  failed(reason: string): void;
}

export class Redialer {
  private retryMs = FIRST_RETRY_MS;
  private timer: NodeJS.Timeout | undefined;
  private attempt: { controller: AbortController; deadline?: NodeJS.Timeout } | undefined;
  private stopped = false;

  constructor(
    private readonly transport: Transport,
    private readonly node: number,
    private readonly lane: Lane,
    private readonly listener: RedialerListener,
  ) {
    void this.dial();
  }

  /** The node has just been heard from: stop waiting, and soon give up an attempt that hangs at an old address. */
  hurry(): void {
    this.retryMs = FIRST_RETRY_MS;
    const { attempt } = this;
    if (attempt) attempt.deadline ??= setTimeout(() => attempt.controller.abort(), HURRIED_ATTEMPT_MS);
    else if (this.timer) void this.dial();
  }

  /** Makes no more attempts. An open channel is its owner's to close. */
  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.attempt?.controller.abort();
  }

  private async dial(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    const controller = new AbortController();
    this.attempt = { controller };
    const outcome = await this.transport
      .dial(this.node, this.lane, controller.signal)
      .catch((error: Error) => error);
    clearTimeout(this.attempt.deadline);
    this.attempt = undefined;

    if (outcome instanceof Error) {
      const isUrgent = outcome instanceof CrowdedError && this.lane !== 'client';
      if (isUrgent) this.retryMs = Math.min(this.retryMs, CROWDED_RETRY_MS);
      this.retryLater();
      if (!controller.signal.aborted) this.listener.failed(outcome.message);
    } else if (this.stopped) {
      outcome.close();
    } else {
      const openedAt = performance.now();
      this.listener.opened(outcome, () => {
        if (performance.now() - openedAt > STABLE_MS) this.retryMs = FIRST_RETRY_MS;
        this.retryLater();
      });
    }
  }

  private retryLater(): void {
    if (this.stopped) return;
    // The spread keeps many clients from returning in the same instant.
    this.timer = setTimeout(() => void this.dial(), this.retryMs * (0.5 + Math.random() / 2));
    this.retryMs = Math.min(this.retryMs * 2, MAX_RETRY_MS);
  }
}
