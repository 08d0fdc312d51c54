import { at } from '../../src/base/at.js';
import { modelledKeys } from '../../src/lab/sim/modelled-keys.js';
import type { LetterContent } from '../../src/links/messages.js';
import { type Packed, type PackedBundle, partOf } from '../../src/links/packing.js';
import { signedBytes } from '../../src/links/seal.js';
import { LinkEndpoint, newEndpointState } from '../../src/links/site/endpoint.js';
import { parseTopology } from '../../src/topology/parse.js';
import { sites } from '../support/topologies.js';

export const topology = parseTopology(sites([4, 4, 4, 4], { wideArea: 'prime' }), 'test.yaml');
export const keys = modelledKeys(topology, 1);

/** Four sites' endpoints, past their greeting, joined by links that take no time. */
export class Endpoints {
  now = 0;
  /** How many bundles `isCut` has stopped. */
  cuts = 0;
  isCut = (_from: number, _to: number, _bundle: PackedBundle) => false;
  readonly received = topology.sites.map((): string[] => []);
  readonly states = topology.sites.map(() => newEndpointState(topology));
  readonly endpoints: LinkEndpoint[];

  constructor(layout = topology) {
    this.endpoints = this.states.map((state, site) => {
      state.greeting.verdict = 'fresh';
      const deliver = (_: number, content: LetterContent) => {
        if ('body' in content) at(this.received, site).push(content.body.toString('latin1', 0, 32));
      };
      return new LinkEndpoint(
        layout,
        site,
        keys.publicKeys(),
        { deliver, caught() {}, rerouted() {} },
        state,
      );
    });
  }

  carry(packed: Packed): void {
    const { site } = packed.header;
    const message = signedBytes(keys.publicKeys().clusterId, packed.header);
    const signers = at(topology.sites, site).servers.map((server) => keys.serverKeys(server));
    const shares = new Map(signers.map((signer, seat) => [seat, signer.signShare(message)]));
    const signature = at(signers, 0).combineShares(message, shares) ?? Buffer.of();
    packed.bundles.forEach((sealed, bundleIndex) => {
      const { pairs, parts } = sealed;
      for (const to of pairs.keys()) {
        if (this.isCut(site, to, sealed)) {
          this.cuts++;
          continue;
        }
        const enough = [...parts.keys()].slice(0, Math.ceil(parts.length / 2));
        at(this.endpoints, to).receive(
          enough.map((index) => partOf(packed, signature, bundleIndex, index)),
          this.now,
        );
      }
    });
  }

  step(beforeSeal = (_site: number) => {}): void {
    this.now += 50;
    for (const [site, endpoint] of this.endpoints.entries()) {
      beforeSeal(site);
      const seal = endpoint.seal(this.now);
      if (seal) this.carry(seal.packed);
    }
  }
}
