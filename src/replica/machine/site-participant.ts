// A site's part in a cluster of several: the wide-area protocol, the state that it drives, and the transfer
// of that state to and from other sites. This is replicated: it runs inside the logical machine.
import { plain } from '../../codec/plain.js';
import { decode, encode, tryDecode } from '../../codec/schema.js';
import type { LetterContent } from '../../links/messages.js';
import type { PrimeNotice } from '../../prime/config.js';
import { Section, type Store } from '../../store/store.js';
import type { TransferHost, TransferNotice } from '../../transfer/context.js';
import { transferMessage } from '../../transfer/messages.js';
import { Transfer } from '../../transfer/transfer.js';
import { TRANSFER_TUNING } from '../prime-configs.js';
import {
  openWideArea,
  type WideArea,
  type WideFrontier,
  type WideOptions,
  type WideState,
} from './wide-area.js';

const KEY = { protocol: 'w', transfer: 'x', frontier: 'F', service: 'S' };
const frontierCodec = plain<WideFrontier>();

export interface SiteOptions extends Omit<WideOptions, 'notify'> {
  /** The service's store has been replaced by another site's. */
  restored(): void;
  notify(notice: PrimeNotice | TransferNotice): void;
}

export class SiteParticipant {
  readonly wide: WideArea;
  readonly serviceStore: Store;
  private readonly transfer: Transfer;
  private now = 0;

  constructor(options: SiteOptions, state: WideState) {
    const { topology, site, retention, endpoint, store, notify } = options;
    const execute = (bodies: Buffer[], clusterTime: number): void => {
      options.execute(bodies, clusterTime);
      this.transfer.advanced(this.now);
    };
    const wide = openWideArea({ ...options, store: new Section(store, KEY.protocol), execute }, state);
    const host: TransferHost = {
      rules: options.rules,
      position: () => wide.frontier().slot,
      needsSnapshot: () => wide.needsSnapshot(),
      isCatchingUp: () => wide.slotsBehind() > retention.windowSlots,
      save: () => this.transfer.live.put(KEY.frontier, encode(frontierCodec, wide.frontier())),
      restore: () => {
        const frontier = this.transfer.live.get(KEY.frontier);
        if (!frontier) throw new Error('A snapshot from another site has no frontier');
        options.restored();
        wide.install(decode(frontierCodec, frontier), this.now);
      },
      send(to, message) {
        const lane = message.type === 'chunk' && message.data ? 'bulk' : 'timely';
        if (to.length > 0)
          endpoint.send(to, { type: 'transfer', body: encode(transferMessage, message) }, lane);
      },
      notify,
    };
    const peers = topology.sites.map(({ index }) => index).filter((index) => index !== site);
    const config = {
      ...TRANSFER_TUNING.global,
      peers,
      vouchers: wide.vouchers,
      chunkBytes: retention.chunkBytes,
    };
    this.wide = wide;
    this.transfer = new Transfer(config, host, new Section(store, KEY.transfer));
    this.serviceStore = new Section(this.transfer.live, KEY.service);
  }

  get isTransferring(): boolean {
    return this.transfer.isFetching;
  }

  receive(from: number, content: LetterContent, prove: () => Buffer, now: number): void {
    this.now = now;
    if (content.type === 'protocol') this.wide.receive(from, content.body, now);
    else if (content.type === 'statement') this.wide.receiveStatement(from, content.body, prove(), now);
    else if (content.type === 'transfer') {
      const message = tryDecode(transferMessage, content.body);
      if (message) this.transfer.receive(from, message, now);
    }
  }

  /** Has the wide-area protocol send what is due, and trims its log. Returns when to call again. */
  flush(now: number): number {
    this.now = now;
    const wakeAt = this.wide.flush(now);
    this.wide.trimLog(this.transfer.logNeededAfter);
    return wakeAt;
  }

  /** Ends a block, leaving the store complete. Returns when the next block is needed. */
  endBlock(now: number): number {
    return this.transfer.flush(now);
  }
}
