// State transfer for one participant: a server among its site's servers, or a site among sites.
// Its own progress is kept in the same store as the state, so both ends resume after a restart.
import { plain } from '../codec/plain.js';
import { decode, encode } from '../codec/schema.js';
import type { Store } from '../store/store.js';
import { Areas, newAreasState } from './areas.js';
import type { Context, TransferConfig, TransferHost, TransferState } from './context.js';
import { advanceFetch, onChunk, onOffer } from './fetcher.js';
import type { TransferMessage } from './messages.js';
import { onKeepLog, onPin, onRead, serve, takeDuePins } from './source.js';

const STATE_KEY = 't';
const stateCodec = plain<TransferState>();

export class Transfer {
  private readonly context: Context;
  private saved: Buffer | undefined;
  private mayHaveChanged = false;

  constructor(
    config: TransferConfig,
    host: TransferHost,
    private readonly store: Store,
  ) {
    this.saved = store.get(STATE_KEY);
    const state = this.saved
      ? decode(stateCodec, this.saved)
      : { areas: newAreasState(), pins: new Map(), failures: 0, askedAt: 0 };
    this.context = { config, host, state, areas: new Areas(store, state.areas), now: 0 };
  }

  /** Where the transferable state lives. */
  get live(): Store {
    return this.context.areas;
  }

  get isFetching(): boolean {
    const stage = this.context.state.fetch?.stage;
    return stage === 'searching' || stage === 'downloading';
  }

  /** The log after this position is needed by a peer that is fetching from us. */
  get logNeededAfter(): number {
    const pins = [...this.context.state.pins.values()];
    return Math.min(...pins.map(({ position }) => position));
  }

  receive(from: number, message: TransferMessage, now: number): void {
    const { context } = this;
    context.now = now;
    this.mayHaveChanged = true;
    switch (message.type) {
      case 'pin':
        return onPin(context, from, message);
      case 'offer':
        return onOffer(context, from, message);
      case 'read':
        return onRead(context, from, message);
      case 'chunk':
        return onChunk(context, from, message);
      case 'keepLog':
        return onKeepLog(context, from, message.position);
    }
  }

  /** To be called whenever the position has moved. */
  advanced(now: number): void {
    this.context.now = now;
    if (this.context.state.pins.size > 0) takeDuePins(this.context);
  }

  /** Returns when to call again. Call this after any other method, before the store is made durable. */
  flush(now: number): number {
    const { context } = this;
    const { state } = context;
    context.now = now;
    const wasBusy = this.mayHaveChanged || state.pins.size > 0 || state.fetch !== undefined;
    const wakeAt = Math.min(serve(context), advanceFetch(context));
    const hasSwept = context.areas.sweep();
    if (wasBusy || hasSwept || state.fetch) this.save();
    this.mayHaveChanged = false;
    return hasSwept ? Math.min(wakeAt, now + context.config.retryMs / 10) : wakeAt;
  }

  private save(): void {
    const encoded = encode(stateCodec, this.context.state);
    if (this.saved?.equals(encoded)) return;
    this.saved = encoded;
    this.store.put(STATE_KEY, encoded);
  }
}
