// Turns a topology file into a checked `Topology`. Whatever is wrong with it is an `InputError` that gives
// the file, the line and the cause.
import { dirname, extname, parse, resolve } from 'node:path';
import { sha256, toHex } from '../crypto/hash.js';
import { MAX_PORT } from './addresses.js';
import { Field } from './field.js';
import { InputError, printable, quote } from './input-error.js';
import { isName, NameBook, readName } from './names.js';
import { readEmulation } from './parse-emulation.js';
import { addSites, PORT_SPAN } from './parse-sites.js';
import { locateTopology, shippedNames } from './shipped.js';
import { decodeText, readBoundedFile } from './text-file.js';
import {
  APP_EXTENSIONS,
  type ClientIdentity,
  DEFAULT_MONITORING,
  LINK_KINDS,
  MAX_APP_BYTES,
  type Monitoring,
  type Topology,
  WIDE_AREA_KINDS,
} from './topology.js';
import { durationMs, factor } from './units.js';

export const MAX_TOPOLOGY_BYTES = 256 * 1024;
const MAX_CLIENTS = 1000;
const MAX_VARIABILITY = 1000;
const MIN_SITES_UNDER_PRIME = 4;
const DEFAULT_BASE_PORT = 7100;
const ADVICE = 'Give the path of a topology file';

/** Takes a path, or the name of a shipped topology. */
export function readTopology(pathOrName: string): Topology {
  const path = locateTopology(pathOrName);
  const advice = `${ADVICE}, or one of these names: ${shippedNames().join(', ')}.`;
  return parseTopology(readBoundedFile(path, MAX_TOPOLOGY_BYTES, advice), path);
}

/** `fileName` appears in messages, and `app` is found relative to it. */
export function parseTopology(source: string | Buffer, fileName: string): Topology {
  if (source.length > MAX_TOPOLOGY_BYTES) {
    throw new InputError(`${fileName} is larger than ${MAX_TOPOLOGY_BYTES / 1024} KiB. ${ADVICE}.`);
  }
  const root = Field.root(decodeText(source), fileName, 'the topology');
  const fields = root.mapping([
    'name',
    'wideArea',
    'link',
    'basePort',
    'sites',
    'emulate',
    'clients',
    'app',
    'monitoring',
    'keyBits',
  ]);
  const sites = fields.sites ?? root.fail('the topology needs sites: a list, each with a name and servers');
  const topology: Topology = {
    name: fields.name ? readName(fields.name) : nameOfFile(fileName, root),
    wideArea: fields.wideArea?.oneOf(WIDE_AREA_KINDS) ?? 'paxos',
    link: fields.link?.oneOf(LINK_KINDS) ?? 'erasure',
    sites: [],
    servers: [],
    clients: readClients(fields.clients),
    monitoring: readMonitoring(fields.monitoring),
    emulate: { pairs: [] },
    ...(fields.keyBits && { keyBits: Number(fields.keyBits.oneOf(['2048', '3072', '4096'])) }),
    ...(fields.app && readApp(fields.app, fileName)),
  };
  addSites(topology, sites, fields.basePort?.wholeNumber(1, MAX_PORT + 1 - PORT_SPAN) ?? DEFAULT_BASE_PORT);
  if (topology.wideArea === 'prime' && topology.sites.length < MIN_SITES_UNDER_PRIME) {
    fields.wideArea?.fail(
      `wideArea: prime needs at least ${MIN_SITES_UNDER_PRIME} sites, as it takes 3F+1 sites to tolerate F ` +
        `compromised ones, and this topology has ${topology.sites.length}. Add sites, or use wideArea: paxos`,
    );
  }
  topology.emulate = readEmulation(fields.emulate, topology.sites);
  return topology;
}

function nameOfFile(fileName: string, root: Field): string {
  const { name } = parse(fileName);
  return isName(name) ? name : root.fail('the topology needs a name');
}

function readClients(field: Field | undefined): ClientIdentity[] {
  if (!field) return [{ name: 'client', access: 'read-write' }];
  const items = field.list('a client', MAX_CLIENTS);
  if (items.length === 0)
    field.fail('clients is empty; name one, or leave it out for a single read-write client');
  const names = new NameBook();
  return items.map((item) => {
    const fields = item.mapping(['name', 'access']);
    const nameField = fields.name ?? item.fail('this client needs a name');
    const name = names.claim(readName(nameField), 'client', nameField);
    const access = fields.access ?? item.fail(`client ${name} needs access: read-only or read-write`);
    return { name, access: access.oneOf(['read-only', 'read-write']) };
  });
}

function readMonitoring(field: Field | undefined): Monitoring {
  const { variability, slack, stall } = field?.mapping(['variability', 'slack', 'stall']) ?? {};
  return {
    variability: variability ? factor(variability, 1, MAX_VARIABILITY) : DEFAULT_MONITORING.variability,
    slackMs: slack ? durationMs(slack) : DEFAULT_MONITORING.slackMs,
    stallMs: stall ? durationMs(stall) : DEFAULT_MONITORING.stallMs,
  };
}

function readApp(field: Field, fileName: string): { app: string; appDigest: string } {
  const path = field.text();
  if (!APP_EXTENSIONS.includes(extname(path))) {
    field.fail(`app must be a module that ends in one of ${APP_EXTENSIONS.join(', ')}, not ${quote(path)}`);
  }
  const app = resolve(dirname(fileName), path.replaceAll('\\', '/'));
  try {
    const source = readBoundedFile(app, MAX_APP_BYTES, 'app is a path from the folder of the topology file.');
    return { app, appDigest: toHex(sha256(source)) };
  } catch (error) {
    if (error instanceof InputError) field.fail(printable(error.message));
    throw error;
  }
}
