// One server's process: joins a replica to its keys, its data folder and the network, until it is stopped.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate as nextPass } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { at } from '../base/at.js';
import { toHex } from '../crypto/hash.js';
import { serverKeys } from '../crypto/real-keys.js';
import { formatAddress } from '../net/addresses.js';
import type { ReplicaOptions } from '../replica/contract.js';
import { Replica } from '../replica/replica.js';
import { DataFolder } from '../storage/data-folder.js';
import { DiskWriteError } from '../storage/disk.js';
import type { FileDisk } from '../storage/file-disk.js';
import { readApp, readCluster, readServerSecrets } from '../topology/key-folder.js';
import { ControlServer } from './control-server.js';
import { Host } from './host.js';
import type { LabHook } from './lab-hook.js';
import { loadDealtApp } from './load-app.js';
import type { Log } from './log.js';
import { brokenInvariant, lifetime, type NodeOptions, nodeTransport, processLog } from './node-process.js';

const SCRUB_INTERVAL_MS = 10;
const FOLDER_CHECK_INTERVAL_MS = 250;

export interface ServerOptions extends NodeOptions {
  id: string;
  /** The server's own folder lies inside it. The default is `data/NAME`. */
  dataDir?: string | undefined;
  metrics?: boolean | undefined;
  lab?: LabHook | undefined;
}

function tuneRuntime(): void {
  // The live heap is small, so by default the buffers that pass through set off a full collection every second.
  setFlagsFromString('--heap-growing-percent=300');
  // Inlining small functions pays. With the default limits, compiling takes a quarter of a new server's time.
  // The limit for one function must stay as it is: V8 aborts if that falls while it is compiling.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=200');
  // Most protocol code runs a few times a block. Node 20 would leave it unoptimized for minutes.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=8000');
}

/** Takes the step until it returns false. Returns the function that stops it. */
function repeat(step: () => unknown, intervalMs: number, fail: (error: unknown) => void): () => void {
  const timer = setInterval(() => {
    try {
      if (step() === false) clearInterval(timer);
    } catch (error) {
      fail(error);
    }
  }, intervalMs);
  return () => clearInterval(timer);
}

function compact(disk: FileDisk, log: Log): void {
  try {
    if (disk.compact()) log.write('info', "Gave the database's free space back");
  } catch (error) {
    if (!(error instanceof DiskWriteError)) throw error;
    log.write('warn', `Could not give the database's free space back: ${error.message}`);
  }
}

/** Resolves once it has stopped on the signal. Rejects if it cannot start, or cannot go on. */
export async function runServer(options: ServerOptions): Promise<void> {
  tuneRuntime();
  const { id, keysDir } = options;
  const cluster = readCluster(keysDir);
  const { topology } = cluster;
  const secrets = readServerSecrets(keysDir, cluster, id);
  const server = secrets.index;
  const appFile = readApp(keysDir, cluster);
  const log = processLog(id);
  const app = appFile && loadDealtApp(appFile.path, appFile.source, log);
  const { transport, address, descriptors } = nodeTransport(cluster, server, secrets.tls, options, log);

  const path = join(options.dataDir ?? join('data', topology.name), id);
  const folder = new DataFolder(path, { server: id, cluster: toHex(cluster.clusterId) });
  const { disk } = folder;
  const { ended, fail } = lifetime(options.signal);
  const cleanUps = [() => folder.close(), () => transport.close()];
  const explain = (error: unknown): unknown => {
    const known = folder.explain(error);
    if (!(known instanceof Error)) return brokenInvariant(error, log);
    log.limited('stopping', 'fatal', known.message);
    return known;
  };
  const failed = (error: unknown): void => fail(explain(error));

  const assemble = (): { host: Host; control: ControlServer } => {
    try {
      const now = (): number => performance.now();
      const keys = serverKeys(cluster, secrets);
      const nonce = randomBytes(32).toString('latin1');
      const replicaOptions: ReplicaOptions = { topology, server, keys, disk, app, nonce, now: now() };
      const replica = new Replica(replicaOptions);
      const labLog = (text: string): void => log.limited('attack', 'warn', text);
      const lab = options.lab?.({ replica, options: replicaOptions, now, log: labLog });
      const host = new Host({
        topology,
        server,
        participant: lab?.participant ?? replica,
        disk,
        log,
        failed,
      });
      return { host, control: new ControlServer(topology, host, lab, log) };
    } catch (error) {
      throw explain(error);
    }
  };

  try {
    const { host, control } = assemble();
    cleanUps.push(
      () => host.stop(),
      () => control.stop(),
    );
    // The first turn stores what replaying the log has changed, which may free much of the database.
    host.wake();
    await Promise.race([nextPass(), ended]);
    try {
      compact(disk, log);
    } catch (error) {
      throw explain(error);
    }
    cleanUps.push(
      repeat(() => disk.scrub(), SCRUB_INTERVAL_MS, failed),
      repeat(() => folder.check(), FOLDER_CHECK_INTERVAL_MS, failed),
    );
    if (options.metrics) {
      const { serveHealth } = await import('./health.js');
      const port = at(topology.servers, server).metricsPort;
      cleanUps.push(await serveHealth(topology, host, { host: address.host, port }, descriptors().metrics));
    }
    await transport.listen((channel) => (channel.lane === 'control' ? control : host).accept(channel));
    host.start(transport);
    log.write('info', `Listening on ${formatAddress(address)}`, { cluster: topology.name, data: path });
    if (options.lab) log.write('warn', "This is a lab server: the operator's key can run any code in it");
    options.listening?.();
    await ended;
    log.write('info', 'Stopping');
  } finally {
    for (const cleanUp of cleanUps.reverse()) cleanUp();
  }
}
