// The certificates that releases dealt, against today's writer.
import { createHash, X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import forge from 'node-forge';
import { describe, expect, test } from 'vitest';
import { writeCertificate } from '../../src/deploy/dealer/x509.js';
import { FORMATS } from '../compat/formats.js';
import { readPacked } from '../compat/packed.js';

const { asn1 } = forge;
const parse = ({ raw }, options = {}) => asn1.fromDer(raw.toString('latin1'), options);
const nameOf = ({ subject }) => subject.replace('CN=', '');
const keyOf = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'der' });

function roleOf({ ca, keyUsage }) {
  if (ca) return 'authority';
  return keyUsage.length === 2 ? 'listener' : 'caller';
}

describe.each(FORMATS.flatMap((format) => ['flat', 'paxos'].map((kind) => ({ ...format, kind }))))(
  '$name, $kind',
  ({ folder, kind }) => {
    const contents = readPacked(join(folder, `killed-${kind}.bin`))
      .files.filter(({ name }) => /^keys\/.*\.json$/.test(name))
      .map(({ start }) => JSON.parse(start.toString()));
    const certificates = contents.map(({ ca, secrets }) => new X509Certificate(ca ?? secrets.tls.cert));

    test("node-forge's ASN.1 reads and writes each certificate byte for byte", () => {
      expect(new Set(certificates.map(roleOf))).toEqual(new Set(['authority', 'listener', 'caller']));
      for (const certificate of certificates)
        expect(asn1.toDer(parse(certificate)).toHex()).toBe(certificate.raw.toString('hex'));
    });

    test('the same names, keys, serial number and signature give the same bytes', () => {
      const authority = certificates.find(({ ca }) => ca);
      const keyId = createHash('sha256').update(keyOf(authority)).digest().subarray(0, 20);
      for (const certificate of certificates) {
        const [body, , signature] = parse(certificate, { decodeBitStrings: false }).value;
        const sign = (signed) => {
          expect(signed.toString('hex')).toBe(asn1.toDer(body).toHex());
          return Buffer.from(signature.value.slice(1), 'latin1');
        };
        const subject = {
          name: nameOf(certificate),
          publicKey: keyOf(certificate),
          serialNumber: Buffer.from(certificate.serialNumber, 'hex'),
          role: roleOf(certificate),
        };
        expect(writeCertificate({ name: nameOf(authority), keyId, sign }, subject)).toEqual(certificate.raw);
      }
    });
  },
);
