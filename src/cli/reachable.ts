// A command makes no call until some server has accepted its key. If none does, it knows that nothing was sent.

import { at } from '../base/at.js';
import type { ClusterClient } from '../client/cluster-client.js';
import { RedoubtError } from '../client/errors.js';
import { Dialer } from '../net/dialer.js';
import { openTransport } from '../net/tls-transport.js';
import { readClientSecrets, readCluster } from '../topology/key-folder.js';

/** One server is nearly always enough, so the next is tried only after a failure or this long. */
const NEXT_SERVER_MS = 100;
/** Time for one handshake, even if connecting has used up the timeout. */
const MIN_WAIT_MS = 500;

export async function awaitAnyServer(keysDir: string, client: ClusterClient, waitMs: number): Promise<void> {
  const cluster = readCluster(keysDir);
  const { servers, clients } = cluster.topology;
  const { tls } = readClientSecrets(keysDir, cluster, at(clients, client.identity).name);
  const transport = openTransport(keysDir, cluster, tls);
  const dialers: Dialer[] = [];
  const timers: NodeJS.Timeout[] = [];
  let cause: string | undefined;
  const isReached = await new Promise<boolean>((resolve) => {
    const dialNext = (): void => {
      if (dialers.length === servers.length) return;
      const closed = (reason: string): void => {
        cause ??= reason;
        dialNext();
      };
      const listener = { opened: () => resolve(true), messages: () => {}, closed };
      dialers.push(new Dialer(transport, dialers.length, 'client', listener));
    };
    timers.push(
      setInterval(dialNext, NEXT_SERVER_MS),
      setTimeout(resolve, Math.max(waitMs, MIN_WAIT_MS), false),
    );
    dialNext();
  });
  for (const timer of timers) clearTimeout(timer);
  for (const dialer of dialers) dialer.close();
  transport.close();
  if (isReached) return;
  throw new RedoubtError(
    'TIMEOUT',
    `No server answered, so nothing was sent. ${cause ? `${cause}. ` : ''}` +
      'Is the cluster running? See `redoubt status`; `redoubt up` starts one.',
  );
}
