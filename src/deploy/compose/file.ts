// Writes a project as YAML that Compose 1.29 (YAML 1.1) and current Compose (1.2) read alike. Names reach the
// file only as values of the serializer, which quotes any that either version could take for a number or a date.
import { Document, isScalar, type Node, visit, type YAMLMap } from 'yaml';
import { BESIDE, gatewayPort, TOKEN_FILE } from './layout.js';
import { type Deployment, hostProject, localProject, type Project } from './services.js';

/** A file that opens with this may be replaced. */
export const GENERATED_MARK = '# Written by `redoubt compose`';
const MAX_INLINE_CHARACTERS = 80;

function header({ lab }: Deployment, lines: string[]): string {
  const warning = [
    'THIS IS A LAB. Whoever holds operator.json can run any code in every server. Keep no real data in it.',
    '',
  ];
  const comments = ['', ...(lab ? warning : []), ...lines].map((line) => `# ${line}`.trimEnd());
  const mark = `${GENERATED_MARK}, which will replace it. Keep your own changes in a second file.`;
  return `${[mark, ...comments].join('\n')}\n\n`;
}

function putShortListsInline(document: Document): void {
  visit(document, {
    Seq(_, list) {
      const values = list.items.map((item) => (isScalar(item) ? String(item.value) : ''));
      // Inside brackets, the two versions of YAML disagree about colons.
      list.flow = values.join(', ').length <= MAX_INLINE_CHARACTERS && !values.join().includes(':');
    },
  });
}

function render({ container, daemon, services, networks, volumes }: Project): string {
  const document = new Document({}, { merge: true, compat: 'yaml-1.1', aliasDuplicateObjects: false });
  const extending = (base: YAMLMap, name: string, settings: object): YAMLMap =>
    document.createNode({ '<<': document.createAlias(base, name), ...settings }) as YAMLMap;
  const containerNode = document.createNode(container) as YAMLMap;
  const bases = { container: containerNode, daemon: extending(containerNode, 'container', daemon) };
  const serviceNodes = Object.entries(services).map(([name, { base, ...settings }]) => [
    name,
    extending(bases[base], base, settings),
  ]);
  const sections = {
    'x-container': bases.container,
    'x-daemon': bases.daemon,
    services: Object.fromEntries(serviceNodes),
    networks,
    volumes: Object.fromEntries(volumes.map((name) => [name, {}])),
  };
  const root = document.createNode(sections) as YAMLMap<Node, YAMLMap<Node>>;
  document.contents = root;
  const serviceKeys = (root.get('services') as YAMLMap<Node>).items;
  for (const { key } of [...root.items.slice(1), ...serviceKeys.slice(1)]) key.spaceBefore = true;
  putShortListsInline(document);
  return document.toString({ lineWidth: 0, flowCollectionPadding: false });
}

export function localComposeFile(deployment: Deployment): string {
  const { topology, lab } = deployment;
  const usage = [
    `The cluster ${topology.name}, on one machine. From this folder:`,
    '  docker compose up --build',
    '  docker compose run --rm cli put colour green',
    ...(lab ? ['  docker compose run --rm cli measure --attack leader-delay'] : []),
    `  redoubt get colour --keys ${BESIDE.clientKeys}`,
    `The dashboard is at http://127.0.0.1:${gatewayPort(topology)}, and its token in ${BESIDE.clientKeys}/${TOKEN_FILE}.`,
  ];
  return header(deployment, usage) + render(localProject(deployment));
}

export function hostComposeFile(deployment: Deployment, host: string, nodes: readonly number[]): string {
  const usage = [
    `The part of the cluster ${deployment.topology.name} that runs on ${host}. Copy this folder there, and in it run:`,
    '  docker compose up --build --detach',
    `${BESIDE.hostKeys}/ holds this host's secrets.`,
  ];
  return header(deployment, usage) + render(hostProject(deployment, host, nodes));
}
