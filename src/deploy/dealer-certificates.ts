// A certificate authority that lives for one dealing: its private key is never written, so nobody can add a
// party later. Keys are P-256, for cheap handshakes, and certificates are valid whatever the clock says.
import {
  createHash,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { toBytes } from '../crypto/modular.js';

// Node reads X.509 but cannot write it. These are the few pieces of DER that a certificate needs (RFC 5280).

function element(tag: number, ...content: Buffer[]): Buffer {
  const body = Buffer.concat(content);
  const length = toBytes(BigInt(body.length));
  const header = body.length < 0x80 ? [tag] : [tag, 0x80 + length.length];
  return Buffer.concat([Buffer.from(header), length, body]);
}

const sequence = (...content: Buffer[]): Buffer => element(0x30, ...content);
const integer = (bytes: Buffer): Buffer => element(0x02, bytes);
const bitString = (unusedBits: number, bytes: Buffer): Buffer => element(0x03, Buffer.of(unusedBits), bytes);
const octetString = (bytes: Buffer): Buffer => element(0x04, bytes);
const objectId = (hex: string): Buffer => element(0x06, Buffer.from(hex, 'hex'));
const explicit = (index: number, content: Buffer): Buffer => element(0xa0 + index, content);
const implicit = (index: number, content: Buffer): Buffer => element(0x80 + index, content);
const TRUE = element(0x01, Buffer.of(0xff));

const COMMON_NAME = objectId('550403');
const SUBJECT_KEY_ID = objectId('551d0e');
const KEY_USAGE = objectId('551d0f');
const ALTERNATIVE_NAMES = objectId('551d11');
const BASIC_CONSTRAINTS = objectId('551d13');
const AUTHORITY_KEY_ID = objectId('551d23');
const EXTENDED_KEY_USAGE = objectId('551d25');
const SERVER_AUTH = objectId('2b06010505070301');
const CLIENT_AUTH = objectId('2b06010505070302');
const ECDSA_WITH_SHA256 = sequence(objectId('2a8648ce3d040302'));

const VERSION_3 = explicit(0, integer(Buffer.of(2)));
const SIGNS_CERTIFICATES = bitString(2, Buffer.of(0b0000_0100));
const SIGNS_HANDSHAKES = bitString(7, Buffer.of(0b1000_0000));
const DNS_NAME = 2;
/** From 1950, as a UTCTime, to the GeneralizedTime that stands for no expiry. */
const ALWAYS = sequence(
  element(0x17, Buffer.from('500101000000Z')),
  element(0x18, Buffer.from('99991231235959Z')),
);

function distinguishedName(commonName: string): Buffer {
  const utf8String = element(0x0c, Buffer.from(commonName));
  const set = element(0x31, sequence(COMMON_NAME, utf8String));
  return sequence(set);
}

const extension = (id: Buffer, value: Buffer): Buffer => sequence(id, octetString(value));
const criticalExtension = (id: Buffer, value: Buffer): Buffer => sequence(id, TRUE, octetString(value));

function newKeyPair(): { publicKey: Buffer; privateKey: KeyObject } {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return { publicKey: publicKey.export({ type: 'spki', format: 'der' }), privateKey };
}

export class CertificateAuthority {
  readonly certificate: string;
  private readonly keyPair = newKeyPair();
  private readonly keyId = createHash('sha256').update(this.keyPair.publicKey).digest().subarray(0, 20);
  private readonly name: string;

  constructor(clusterName: string) {
    this.name = `redoubt ${clusterName} ${this.keyId.toString('hex', 0, 4)}`;
    const noIntermediates = integer(Buffer.of(0));
    this.certificate = this.certify(this.name, this.keyPair.publicKey, [
      criticalExtension(BASIC_CONSTRAINTS, sequence(TRUE, noIntermediates)),
      criticalExtension(KEY_USAGE, SIGNS_CERTIFICATES),
      extension(SUBJECT_KEY_ID, octetString(this.keyId)),
    ]);
  }

  /** Only a party that `listens` can pass for the server end of a connection. */
  issue(commonName: string, listens: boolean): { cert: string; key: string } {
    const { publicKey, privateKey } = newKeyPair();
    const cert = this.certify(commonName, publicKey, [
      criticalExtension(BASIC_CONSTRAINTS, sequence()),
      criticalExtension(KEY_USAGE, SIGNS_HANDSHAKES),
      extension(EXTENDED_KEY_USAGE, listens ? sequence(SERVER_AUTH, CLIENT_AUTH) : sequence(CLIENT_AUTH)),
      extension(ALTERNATIVE_NAMES, sequence(implicit(DNS_NAME, Buffer.from(commonName)))),
      extension(AUTHORITY_KEY_ID, sequence(implicit(0, this.keyId))),
    ]);
    return { cert, key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString() };
  }

  private certify(subject: string, publicKey: Buffer, extensions: Buffer[]): string {
    // The leading 1 keeps the serial number positive and its encoding minimal.
    const serialNumber = integer(Buffer.concat([Buffer.of(1), randomBytes(15)]));
    const body = sequence(
      VERSION_3,
      serialNumber,
      ECDSA_WITH_SHA256,
      distinguishedName(this.name),
      ALWAYS,
      distinguishedName(subject),
      publicKey,
      explicit(3, sequence(...extensions)),
    );
    const signature = bitString(0, sign('sha256', body, this.keyPair.privateKey));
    return new X509Certificate(sequence(body, ECDSA_WITH_SHA256, signature)).toString();
  }
}
