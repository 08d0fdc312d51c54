// A watch as server-sent events. An event's id is its revision and its place within that revision, so a
// reader that reconnects in the middle of a transaction's changes sees no gap or repeat.
import { once } from 'node:events';
import { prefixOf } from '../client/arguments.js';
import type { ClusterClient } from '../client/cluster-client.js';
import { eventToJson } from '../client/json.js';
import type { Watch } from '../client/types.js';
import { numberIn } from './api.js';
import { badRequest, type Exchange, toHttpError } from './http.js';

/** This often, the id moves past changes to other keys, so that a quiet stream can resume after they are trimmed. */
const HEARTBEAT_MS = 250;
/** A comment this often keeps proxies from closing a quiet stream. */
const KEEP_OPEN_MS = 15_000;

/** `count` of the revision's events have been sent. */
interface Place {
  revision: number;
  count: number;
}

function placeOf(lastEventId: string): Place {
  const match = /^(\d{1,15})\.(\d{1,6})$/.exec(lastEventId);
  if (!match) throw badRequest('Last-Event-ID must be the id of an event from this route.');
  return { revision: Number(match[1]), count: Number(match[2]) };
}

/** Throws if the watch is refused within this time. */
function awaitVerdict(watch: Watch, timeoutMs: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, timeoutMs);
    watch.ready.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

async function relay(watch: Watch, start: Place, { response, ended }: Exchange): Promise<void> {
  let place: Place = { revision: start.revision, count: 0 };
  let wroteAt = performance.now();
  const write = (text: string): boolean => {
    wroteAt = performance.now();
    return response.write(text);
  };
  const heartbeat = setInterval(() => {
    if (response.writableNeedDrain) return;
    if (watch.revision >= place.revision) {
      place = { revision: watch.revision + 1, count: 0 };
      write(`id: ${place.revision}.0\n\n`);
    } else if (performance.now() - wroteAt >= KEEP_OPEN_MS) write(':\n\n');
  }, HEARTBEAT_MS);
  try {
    await watch.ready;
    write(`id: ${start.revision}.${start.count}\n\n`);
    for await (const event of watch) {
      const { revision } = event;
      place = { revision, count: revision === place.revision ? place.count + 1 : 1 };
      if (revision === start.revision && place.count <= start.count) continue;
      const hasRoom = write(
        `id: ${revision}.${place.count}\ndata: ${JSON.stringify(eventToJson(event))}\n\n`,
      );
      if (!hasRoom) await once(response, 'drain', { signal: ended });
    }
  } catch (error) {
    const { code, message } = toHttpError(error);
    if (!ended.aborted) write(`event: error\ndata: ${JSON.stringify({ error: { code, message } })}\n\n`);
  } finally {
    clearInterval(heartbeat);
  }
}

export async function streamEvents(
  client: ClusterClient,
  exchange: Exchange,
  timeoutMs: number,
): Promise<void> {
  const { request, response } = exchange;
  const { prefix = '', fromRevision } = exchange.query('prefix', 'fromRevision');
  const lastEventId = exchange.header('last-event-id');
  prefixOf(prefix);
  const start = lastEventId
    ? placeOf(lastEventId)
    : { revision: numberIn(fromRevision, 'fromRevision') ?? (await client.nextRevision()), count: 0 };
  const watch = client.watch(prefix, { fromRevision: start.revision, signal: exchange.ended });
  // EventSource gives up for good on any other status, so a cluster that is merely away gets a 200 in the end.
  await awaitVerdict(watch, timeoutMs);
  response.writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8' }).flushHeaders();
  if (request.method !== 'HEAD') await relay(watch, start, exchange);
  response.end();
}
