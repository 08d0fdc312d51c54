// When a site, and then the service, move to this release's rules.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { quorumOf } from '../../src/base/quorum.js';
import { encode } from '../../src/codec/schema.js';
import { leafDigest, MerkleTree } from '../../src/crypto/merkle.js';
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { letter } from '../../src/links/messages.js';
import { proveLetter, signedBytes } from '../../src/links/seal.js';
import { LogicalMachine } from '../../src/replica/machine/logical-machine.js';
import {
  isProvenMarker,
  newServiceUpgrade,
  onAnnouncement,
  takeMarker,
} from '../../src/replica/machine/service-upgrade.js';
import { KNOWN_RULES, SiteUpgrade } from '../../src/replica/server/site-upgrade.js';
import { parseTopology } from '../../src/topology/parse.js';
import { sites } from '../support/topologies.js';

const rulesOf = (servers) =>
  new Set(servers.map((server) => `${server.status().rules} ${server.status().serviceRules}`));

describe('a server asks for the new rules', () => {
  function hearingFrom(seats) {
    const upgrade = new SiteUpgrade(quorumOf(4), [1, 2, 3], 0);
    for (const seat of seats) expect(upgrade.hear(seat, KNOWN_RULES, 100)).toBe(true);
    return (now, lastHeardAt = now) => upgrade.isDue(now, () => lastHeardAt);
  }

  test('at once when every peer knows them', () => expect(hearingFrom([1, 2, 3])(100)).toBe(true));

  test('never while fewer than a quorum do', () => expect(hearingFrom([1])(1e9, 0)).toBe(false));

  test('without a peer that is down, once that is plain', () => {
    const isDue = hearingFrom([1, 2]);
    expect([isDue(4000, Number.NEGATIVE_INFINITY), isDue(9000, 5000), isDue(10_000, 5000)]).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('without a peer that runs on under the old ones, after ten minutes', () => {
    const isDue = hearingFrom([1, 2]);
    expect([isDue(599_000), isDue(601_000)]).toEqual([false, true]);
  });
});

test('a faulty server cannot have the new rules acknowledged before a quorum knows them', () => {
  const hear = vi.spyOn(SiteUpgrade.prototype, 'hear').mockReturnValue(true);
  const isNew = vi.spyOn(LogicalMachine.prototype, 'isNew', 'get').mockReturnValue(false);
  onTestFinished(() => vi.restoreAllMocks());
  const sim = new Simulation(sites([4])).ready();
  sim.wait(sim.client().put('key', 'value'));
  sim.server('east-4').replica.introduce({ type: 'rules', rules: 2 });
  sim.run(2000);
  expect(sim.server('east-4').replica.prime.pendingBytes).toBeGreaterThan(0);
  expect(rulesOf(sim.servers)).toEqual(new Set(['1 1']));
  hear.mockRestore();
  sim.runUntil(() => sim.servers.every((server) => server.status().serviceRules === 2), 5000);
  expect([isNew.mock.calls.length > 0, sim.notices('caught')]).toEqual([true, []]);
});

describe('a marker', () => {
  const topology = parseTopology(sites([4, 4, 4, 4], { wideArea: 'prime' }), 'marker.yaml');
  const keys = modelledKeys(topology, 1);
  const publicKeys = keys.publicKeys();

  function proofOf(site, content) {
    const tree = new MerkleTree([leafDigest(encode(letter, { to: 1, content }))]);
    const header = { site, number: 1, lettersRoot: tree.root, partsRoot: tree.root };
    const message = signedBytes(publicKeys.clusterId, header);
    const { servers } = topology.sites[site];
    const shares = new Map(servers.map((node, seat) => [seat, keys.serverKeys(node).signShare(message)]));
    const signature = keys.serverKeys(servers[0]).combineShares(message, shares);
    return proveLetter({ ...header, signature }, tree, 1, 0, 1);
  }

  function hearing(others, isNew) {
    const upgrade = newServiceUpgrade(isNew);
    const said = { type: 'rules', rules: 2, isNew, attempt: 0 };
    for (const site of others) onAnnouncement(upgrade, site, said, proofOf(site, said));
    return upgrade;
  }
  const isProven = (upgrade) => isProvenMarker(topology, publicKeys, takeMarker(upgrade, topology, 0));

  test('waits for every site, unless a quorum of them are new', () => {
    expect(takeMarker(hearing([1, 2, 2], false), topology, 0)).toBeUndefined();
    expect(takeMarker(hearing([1], true), topology, 0)).toBeUndefined();
    expect(takeMarker(hearing([1, 2], true), { ...topology, wideArea: 'paxos' }, 0)).toBeUndefined();
    expect([isProven(hearing([1, 2, 3], false)), isProven(hearing([1, 2], true))]).toEqual([true, true]);
  });

  test.each([
    ['counts a site twice', (words) => words.with(2, words[0])],
    ['names a site that did not seal the word', (words) => words.with(2, { ...words[0], site: 3 })],
    ['names a site that does not exist', (words) => words.with(2, { ...words[0], site: 9 })],
    ['calls old sites new', (words) => words.map((word) => ({ ...word, isNew: true }))],
  ])('is refused if it %s', (_, forge) => {
    const upgrade = hearing([1, 2, 3], false);
    expect(isProven({ ...upgrade, words: forge(upgrade.words) })).toBe(false);
  });

  test('is refused if it has too few words', () => {
    const marker = takeMarker(hearing([1, 2], false), { ...topology, sites: topology.sites.slice(0, 3) }, 0);
    expect(isProvenMarker(topology, publicKeys, marker)).toBe(false);
  });
});

test.each([
  ['one site', sites([4]), []],
  ['Paxos', sites([4, 4, 4]), []],
  ['Prime, with a site that never starts', sites([4, 4, 4, 4], { wideArea: 'prime' }), ['north']],
])('a new cluster of %s runs its first call under the latest rules', (_, topology, down) => {
  const sim = new Simulation(topology);
  sim.crash(down);
  const east = sim.servers.filter(({ site }) => site === 'east');
  sim.client({ site: 'east' }).put('key', 'value');
  sim.runUntil(() => east.some((server) => server.status().executed > 0));
  expect(rulesOf(east.filter((server) => server.status().executed > 0))).toEqual(new Set(['2 2']));
});
