// The services of a Compose file, as plain data: a whole cluster on one machine, or one host's part of it.
// A node mounts its own two volumes and nothing else, and only the one-shot container sees others' keys.
import { isIP } from 'node:net';
import { at } from '../../base/at.js';
import { topologyAddresses } from '../../net/addresses.js';
import { allNodes, nodeName } from '../../net/nodes.js';
import { deviceKind, type Site, siteOfNode, type Topology } from '../../topology/topology.js';
import { BESIDE, containerName, DEALER_MOUNTS, DEALER_ROOT, gatewayPort, TOKEN_FILE } from './layout.js';

export interface Deployment {
  topology: Topology;
  lab: boolean;
  /** From the Compose file to the image's build context, and to the attack scripts. */
  paths: { context: string; attacks: string };
}

/** `base` names the shared settings that it starts from. */
export type Service = { base: 'container' | 'daemon' } & Record<string, unknown>;

export interface Project {
  /** What every container has, and what those that keep running add. */
  container: Record<string, unknown>;
  daemon: Record<string, unknown>;
  services: Record<string, Service>;
  networks?: Record<string, object>;
  volumes: string[];
}

const WIDE_AREA_NETWORK = 'wan';
const DEALER_VOLUME = 'dealer-keys';
const CLIENTS_VOLUME = 'client-keys';
/** Even a check in bash costs the engine a process start, so they are far apart. */
const HEALTH_PACE = { interval: '15s', timeout: '10s', retries: 3, start_period: '2m' };

function sharedSettings(topology: Topology, oneShot: string): Pick<Project, 'container' | 'daemon'> {
  return {
    container: {
      image: `redoubt-${topology.name.toLowerCase().replaceAll('_', '-')}`,
      pull_policy: 'never',
      init: true,
      read_only: true,
      cap_drop: ['ALL'],
      security_opt: ['no-new-privileges:true'],
      logging: { driver: 'json-file', options: { 'max-size': '10m', 'max-file': '3' } },
    },
    daemon: {
      restart: 'unless-stopped',
      depends_on: { [oneShot]: { condition: 'service_completed_successfully' } },
    },
  };
}

function healthcheck(port: number, ...path: string[]): object {
  return { test: ['CMD', 'bash', 'compose/healthcheck.sh', String(port), ...path], ...HEALTH_PACE };
}

function siteNetwork(site: Site): string {
  return `site-${site.name}`;
}

function nodeService({ topology, lab }: Deployment, node: number, listen: string): Service {
  const name = nodeName(topology, node);
  const server = topology.servers[node];
  const site = at(topology.sites, siteOfNode(topology, node));
  return {
    base: 'daemon',
    container_name: containerName(topology, node),
    command: server
      ? ['server', name, '--data', '/data', '--metrics', ...(lab ? ['--lab'] : [])]
      : [deviceKind(topology), site.name],
    environment: { REDOUBT_LISTEN: listen },
    volumes: [`${name}-keys:/keys:ro`, ...(server ? [`${name}-data:/data`] : [])],
    healthcheck: server
      ? healthcheck(server.metricsPort, '/readyz')
      : healthcheck(at(topologyAddresses(topology), node).port),
  };
}

function nodeVolumes(topology: Topology, nodes: readonly number[]): string[] {
  return nodes.flatMap((node) => {
    const name = nodeName(topology, node);
    return [`${name}-keys`, ...(topology.servers[node] ? [`${name}-data`] : [])];
  });
}

function dealerMount(source: string, mount: keyof typeof DEALER_MOUNTS): string {
  return `${source}:${DEALER_ROOT}/${DEALER_MOUNTS[mount]}`;
}

/** It is root so that it can give files away, and it has no network. It is also what builds the image. */
function oneShotService(
  { topology, paths }: Deployment,
  nodes: readonly number[],
  command: string,
  mounts: string[],
): Service {
  const names = nodes.map((node) => nodeName(topology, node));
  return {
    base: 'container',
    build: { context: paths.context, dockerfile: 'compose/Dockerfile' },
    command: [command],
    user: 'root',
    cap_add: ['CHOWN', 'DAC_OVERRIDE', 'FOWNER'],
    network_mode: 'none',
    volumes: [...mounts, ...names.map((name) => `${dealerMount(`${name}-keys`, 'nodes')}/${name}`)],
  };
}

function published(...ports: number[]): string[] {
  return ports.map((port) => `127.0.0.1:${port}:${port}`);
}

function localNodeService(deployment: Deployment, node: number): Service {
  const { topology } = deployment;
  const server = topology.servers[node];
  const site = at(topology.sites, siteOfNode(topology, node));
  const crossesSites = topology.sites.length > 1 && !(server && deviceKind(topology));
  return {
    ...nodeService(deployment, node, '0.0.0.0'),
    networks: [siteNetwork(site), ...(crossesSites ? [WIDE_AREA_NETWORK] : [])],
    ...(server && { ports: published(server.address.port, server.metricsPort) }),
  };
}

function clientServices({ topology, lab, paths }: Deployment): Record<'gateway' | 'cli', Service> {
  const port = gatewayPort(topology);
  const access = {
    volumes: [`${CLIENTS_VOLUME}:/keys:ro`, ...(lab ? [`${paths.attacks}:/app/attacks:ro`] : [])],
    networks: topology.sites.map(siteNetwork),
  };
  const withToken = `REDOUBT_GATEWAY_TOKEN=$$(cat /keys/${TOKEN_FILE}) exec redoubt "$$@"`;
  return {
    gateway: {
      base: 'daemon',
      entrypoint: ['sh', '-c', withToken, 'redoubt'],
      command: ['gateway', '--host', '0.0.0.0', '--port', String(port)],
      ...access,
      ports: published(port),
      healthcheck: healthcheck(port),
    },
    cli: { base: 'container', profiles: ['cli'], command: ['--help'], ...access, tmpfs: ['/tmp'] },
  };
}

export function localProject(deployment: Deployment): Project {
  const { topology } = deployment;
  const nodes = allNodes(topology);
  const { container, daemon } = sharedSettings(topology, 'dealer');
  const dealer = oneShotService(deployment, nodes, 'compose-deal', [
    `${dealerMount(`./${BESIDE.dealer}`, 'input')}:ro`,
    dealerMount(`./${BESIDE.clientKeys}`, 'outside'),
    dealerMount(DEALER_VOLUME, 'keys'),
    dealerMount(CLIENTS_VOLUME, 'clients'),
  ]);
  const members = nodes.map((node) => [nodeName(topology, node), localNodeService(deployment, node)]);
  return {
    container,
    // The name of a stopped peer goes to the machine's own resolver, which must not hold up other look-ups.
    daemon: { ...daemon, dns_opt: ['timeout:1', 'attempts:1'] },
    services: { dealer, ...Object.fromEntries(members), ...clientServices(deployment) },
    networks: {
      ...Object.fromEntries(topology.sites.map((site) => [siteNetwork(site), {}])),
      // Being internal, it carries neither published ports nor a site's own traffic, so cutting it spares both.
      ...(topology.sites.length > 1 && { [WIDE_AREA_NETWORK]: { internal: true } }),
    },
    volumes: [DEALER_VOLUME, CLIENTS_VOLUME, ...nodeVolumes(topology, nodes)],
  };
}

/** On its own host a name often resolves to a loopback address, which no peer could reach. */
function listenHost(host: string): string {
  if (isIP(host) === 6) return `[${host}]`;
  return isIP(host) === 4 || host === 'localhost' ? host : '0.0.0.0';
}

/** Nodes share the host's network: ports that Docker publishes would bypass the host's firewall. */
export function hostProject(deployment: Deployment, host: string, nodes: readonly number[]): Project {
  const { topology } = deployment;
  const { container, daemon } = sharedSettings(topology, 'keys');
  const keys = oneShotService(deployment, nodes, 'compose-hand-out', [
    `${dealerMount(`./${BESIDE.hostKeys}`, 'keys')}:ro`,
  ]);
  const listen = `\${REDOUBT_LISTEN:-${listenHost(host)}}`;
  const members = nodes.map((node) => [nodeName(topology, node), nodeService(deployment, node, listen)]);
  return {
    container,
    daemon: { ...daemon, network_mode: 'host' },
    services: { keys, ...Object.fromEntries(members) },
    volumes: nodeVolumes(topology, nodes),
  };
}
