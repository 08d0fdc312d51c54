// The receiving end of a state transfer. It first gets enough peers to pin one position, which needs no
// ordering, and so works while the group is stalled for want of us. It then takes each chunk from one
// peer and its digest from the rest: nothing is stored that a correct peer has not vouched for.

import { agreedValue, nthHighest } from '../base/quorum.js';
import { tryDecode, type Variant } from '../codec/schema.js';
import { sha256 } from '../crypto/hash.js';
import { type Context, type Download, hasElapsed, type Search } from './context.js';
import { chunk, type TransferMessage } from './messages.js';
import { releasePin } from './source.js';

/** After this many unanswered turns for each peer, the snapshot is taken to be gone. */
const PATIENCE_ROUNDS = 3;
const MAX_FAILURES = 32;

/** Starts, retries or ends a fetch. Returns when to call again. */
export function advanceFetch(context: Context): number {
  const { state, host, config } = context;
  const { fetch } = state;
  if (!fetch) {
    if (!host.needsSnapshot()) return Number.POSITIVE_INFINITY;
    host.notify({ type: 'transfer', stage: 'started', position: host.position() });
    search(context, 0, 0);
  } else if (hasElapsed(context, state.askedAt, patienceMs(context))) {
    if (fetch.stage === 'searching') searchAgain(context, fetch);
    else if (fetch.stage === 'downloading') retryChunk(context, fetch);
    else if (host.isCatchingUp() && !host.needsSnapshot()) keepLog(context);
    else state.fetch = undefined;
  }
  return state.askedAt + Math.max(config.retryMs, patienceMs(context));
}

function patienceMs({ state, config }: Context): number {
  const failures = state.fetch?.stage === 'downloading' ? state.fetch.failures : 0;
  return config.retryMs * (1 + failures);
}

function search(context: Context, target: number, previous: number): void {
  context.state.fetch = { stage: 'searching', target, offers: new Map(), previous, retries: 0, overdue: 0 };
  askForPins(context, target);
}

function askForPins(context: Context, target: number): void {
  context.state.askedAt = context.now;
  context.host.send(context.config.peers, { type: 'pin', target });
}

/** A position that a correct peer has reached, or 0 if too few have answered. */
function reachedByPeers({ config }: Context, { offers }: Search): number {
  const positions = [...offers.values()].map(({ position }) => position);
  return nthHighest(positions, config.vouchers);
}

/** Peers on the move must be asked for a position that none has passed, and given time to reach it. */
function searchAgain(context: Context, current: Search): void {
  const { state, host } = context;
  if (!host.needsSnapshot()) {
    state.fetch = undefined;
    return;
  }
  const reached = reachedByPeers(context, current);
  const step = Math.max(0, reached - current.previous);
  current.previous = Math.max(current.previous, reached);
  // A false speed can put the target out of reach, so even peers on their way get only so long.
  const isOnTheWay = step > 0 && current.retries++ < 2 * (2 + state.failures);
  const isStillHopeful = reached < current.target ? isOnTheWay : current.overdue++ < state.failures;
  if (current.target === 0 || isStillHopeful) {
    askForPins(context, current.target);
    return;
  }
  state.failures = Math.min(state.failures + 1, MAX_FAILURES);
  search(context, reached > 0 ? reached + step * (1 + state.failures) : 0, reached);
}

export function onOffer(context: Context, from: number, offer: Variant<TransferMessage, 'offer'>): void {
  const { state, config, areas } = context;
  const { fetch } = state;
  if (fetch?.stage !== 'searching' || offer.target !== fetch.target) return;
  fetch.offers.set(from, { position: offer.position, pinned: offer.pinned });
  if (fetch.target === 0) {
    const reached = reachedByPeers(context, fetch);
    // At first, ask for where the peers are, which works if they are at rest. After a failure, measure their
    // speed.
    if (reached > 0) search(context, state.failures === 0 ? reached : 1, reached);
    return;
  }
  const position = offer.pinned;
  const holders = [...fetch.offers].filter(([, { pinned }]) => pinned === position).map(([peer]) => peer);
  if (holders.length < config.vouchers || position <= context.host.position()) return;
  const sources = [...holders, ...config.peers.filter((peer) => !holders.includes(peer))];
  const area = areas.allocate();
  state.fetch = { stage: 'downloading', position, area, from: '', sources, digests: new Map(), failures: 0 };
  askForChunk(context, state.fetch);
}

function askForChunk(context: Context, download: Download): void {
  const { config, host } = context;
  if (download.sources.length === 0) download.sources = [...config.peers];
  const { position, from, sources, digests } = download;
  const sender = sources.slice(0, 1);
  const witnesses = config.peers.filter((peer) => !sender.includes(peer) && !digests.has(peer));
  context.state.askedAt = context.now;
  host.send(sender, { type: 'read', position, from, whole: true });
  if (config.vouchers > 1) host.send(witnesses, { type: 'read', position, from, whole: false });
}

function retryChunk(context: Context, download: Download): void {
  // Until the first chunk comes, we have only a peer's word that the snapshot exists.
  const rounds = download.from === '' ? 1 : PATIENCE_ROUNDS;
  if (++download.failures > rounds * context.config.peers.length) {
    abandon(context, download);
    return;
  }
  download.sources.shift();
  askForChunk(context, download);
}

function abandon({ state, areas }: Context, download: Download): void {
  areas.release(download.area);
  state.failures = Math.min(state.failures + 1, MAX_FAILURES);
  state.fetch = undefined;
}

export function onChunk(context: Context, from: number, message: Variant<TransferMessage, 'chunk'>): void {
  const download = context.state.fetch;
  if (download?.stage !== 'downloading') return;
  if (message.position !== download.position || message.from !== download.from) return;
  download.digests.set(from, message.digest);
  if (message.data && (from === download.sources[0] || !download.data)) {
    download.data = { sender: from, bytes: message.data };
  }
  const vouched = agreedValue(download.digests.values(), context.config.vouchers);
  const { data } = download;
  if (vouched === undefined || !data) return;
  download.data = undefined;
  const decoded = sha256(data.bytes) === vouched ? tryDecode(chunk, data.bytes) : undefined;
  if (!decoded) {
    context.host.notify({ type: 'caught', culprit: data.sender, evidence: 'sent a false chunk of state' });
    if (data.sender !== download.sources[0]) return;
    download.sources.shift();
    askForChunk(context, download);
    return;
  }
  const staging = context.areas.area(download.area);
  for (const { key, value } of decoded.entries) staging.put(key, value);
  if (decoded.isLast) {
    finish(context, download);
    return;
  }
  download.from = `${decoded.entries.at(-1)?.key}\0`;
  download.digests = new Map();
  download.failures = 0;
  download.sources.push(...download.sources.splice(0, 1));
  askForChunk(context, download);
}

function finish(context: Context, download: Download): void {
  const { state, host, areas } = context;
  if (download.position <= host.position()) {
    abandon(context, download);
    return;
  }
  for (const peer of state.pins.keys()) releasePin(context, peer);
  areas.switchTo(download.area);
  state.fetch = { stage: 'replaying' };
  state.failures = 0;
  host.restore();
  host.notify({ type: 'transfer', stage: 'finished', position: download.position });
  keepLog(context);
}

function keepLog(context: Context): void {
  context.state.askedAt = context.now;
  context.host.send(context.config.peers, { type: 'keepLog', position: context.host.position() });
}
