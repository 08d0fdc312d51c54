// Reads and assigns a topology's addresses. No two listeners end up with the same host and port.
import { isIPv4, isIPv6 } from 'node:net';
import type { Field } from './field.js';
import { quote } from './input-error.js';
import type { Address } from './topology.js';

export const MAX_PORT = 65_535;

const HOST_NAME = /^(?=.{1,253}$)\w([\w-]*\w)?(\.\w([\w-]*\w)?)*$/;

export function readAddress(field: Field): Address {
  const text = field.text();
  const [, bracketed, plain, digits] = /^(?:\[([\da-f:.]+)\]|([^:]+)):(\d+)$/i.exec(text) ?? [];
  const host = (bracketed ?? plain)?.toLowerCase();
  if (host === undefined)
    field.fail(`${quote(text)} is not host:port, such as 10.0.0.1:7100 or "[::1]:7100"`);
  const isHost = bracketed ? isIPv6(host) : /^[\d.]+$/.test(host) ? isIPv4(host) : HOST_NAME.test(host);
  if (!isHost) field.fail(`${quote(host)} is not a host name or an IP address`);
  if (/^[0:.]+$/.test(host))
    field.fail(`peers cannot connect to ${host}; give the host's own name or address`);
  const port = Number(digits);
  if (port < 1 || port > MAX_PORT) field.fail(`the port in ${quote(text)} must be from 1 to ${MAX_PORT}`);
  return { host, port };
}

function endpointOf({ host, port }: Address): string {
  return `${host === 'localhost' ? '127.0.0.1' : host}:${port}`;
}

export class AddressBook {
  private readonly owners = new Map<string, string>();

  /** Takes an address that the topology fixes. `field` gets the blame if it is taken. */
  claim(address: Address, owner: string, field: Field): Address {
    const endpoint = endpointOf(address);
    const earlier = this.owners.get(endpoint);
    if (earlier)
      field.fail(
        `port ${address.port} on ${address.host} is repeated: ${earlier} has it, so give ${owner} another`,
      );
    this.owners.set(endpoint, `${owner} (line ${field.line})`);
    return address;
  }

  /** Takes the first port that the topology leaves free, from `offset` above an address. */
  claimNear({ host, port }: Address, offset: number, owner: string, field: Field): Address {
    for (let candidate = port + offset; candidate <= MAX_PORT; candidate++) {
      const address = { host, port: candidate };
      if (!this.owners.has(endpointOf(address))) return this.claim(address, owner, field);
    }
    return field.fail(
      `no port is left for ${owner}, ${offset} above ${port}; use a lower port, or state its own`,
    );
  }
}
