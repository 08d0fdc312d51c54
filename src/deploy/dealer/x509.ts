// The bytes of the dealer's certificates (RFC 5280). Node reads X.509 but cannot write it, and node-forge's
// certificates are RSA only, so these are built from its ASN.1. It reads nothing but keys that we just made.
import { createRequire } from 'node:module';
import type forge from 'node-forge';

/** This module alone, without the ciphers, RSA and TLS of the rest of the package. */
const asn1: typeof forge.asn1 = createRequire(import.meta.url)('node-forge/lib/asn1.js');
const { Class, Type } = asn1;

type Element = forge.asn1.Asn1;

const toDer = (element: Element): Buffer => Buffer.from(asn1.toDer(element).getBytes(), 'latin1');
const universal = (type: forge.asn1.Type, bytes: Buffer): Element =>
  asn1.create(Class.UNIVERSAL, type, false, bytes.toString('latin1'));
const sequence = (...content: Element[]): Element =>
  asn1.create(Class.UNIVERSAL, Type.SEQUENCE, true, content);
const explicit = (tag: number, content: Element): Element =>
  asn1.create(Class.CONTEXT_SPECIFIC, tag, true, [content]);
const implicit = (tag: number, bytes: Buffer): Element =>
  asn1.create(Class.CONTEXT_SPECIFIC, tag, false, bytes.toString('latin1'));
const objectId = (dotted: string): Element =>
  asn1.create(Class.UNIVERSAL, Type.OID, false, asn1.oidToDer(dotted).getBytes());
const bitString = (unusedBits: number, bytes: Buffer): Element =>
  universal(Type.BITSTRING, Buffer.concat([Buffer.of(unusedBits), bytes]));

const COMMON_NAME = objectId('2.5.4.3');
const SUBJECT_KEY_ID = objectId('2.5.29.14');
const KEY_USAGE = objectId('2.5.29.15');
const ALTERNATIVE_NAMES = objectId('2.5.29.17');
const BASIC_CONSTRAINTS = objectId('2.5.29.19');
const AUTHORITY_KEY_ID = objectId('2.5.29.35');
const EXTENDED_KEY_USAGE = objectId('2.5.29.37');
const SERVER_AUTH = objectId('1.3.6.1.5.5.7.3.1');
const CLIENT_AUTH = objectId('1.3.6.1.5.5.7.3.2');
const ECDSA_WITH_SHA256 = sequence(objectId('1.2.840.10045.4.3.2'));

const TRUE = universal(Type.BOOLEAN, Buffer.of(0xff));
const VERSION_3 = explicit(0, universal(Type.INTEGER, Buffer.of(2)));
const NO_INTERMEDIATES = universal(Type.INTEGER, Buffer.of(0));
const SIGNS_CERTIFICATES = bitString(2, Buffer.of(0b0000_0100));
const SIGNS_HANDSHAKES = bitString(7, Buffer.of(0b1000_0000));
const DNS_NAME = 2;
/** From 1950 to the date that stands for no expiry. */
const ALWAYS = sequence(
  universal(Type.UTCTIME, Buffer.from('500101000000Z')),
  universal(Type.GENERALIZEDTIME, Buffer.from('99991231235959Z')),
);

export interface Issuer {
  name: string;
  keyId: Buffer;
  sign(body: Buffer): Buffer;
}

export interface Subject {
  name: string;
  /** SubjectPublicKeyInfo, in DER. */
  publicKey: Buffer;
  serialNumber: Buffer;
  /** Only a `listener` can pass for the server end of a connection. */
  role: 'authority' | 'listener' | 'caller';
}

function distinguishedName(commonName: string): Element {
  const attribute = sequence(COMMON_NAME, universal(Type.UTF8, Buffer.from(commonName)));
  return sequence(asn1.create(Class.UNIVERSAL, Type.SET, true, [attribute]));
}

const wrapped = (value: Element): Element => universal(Type.OCTETSTRING, toDer(value));
const extension = (id: Element, value: Element): Element => sequence(id, wrapped(value));
const criticalExtension = (id: Element, value: Element): Element => sequence(id, TRUE, wrapped(value));

function extensions({ keyId }: Issuer, { name, role }: Subject): Element {
  if (role === 'authority') {
    return sequence(
      criticalExtension(BASIC_CONSTRAINTS, sequence(TRUE, NO_INTERMEDIATES)),
      criticalExtension(KEY_USAGE, SIGNS_CERTIFICATES),
      extension(SUBJECT_KEY_ID, universal(Type.OCTETSTRING, keyId)),
    );
  }
  const uses = role === 'listener' ? [SERVER_AUTH, CLIENT_AUTH] : [CLIENT_AUTH];
  return sequence(
    criticalExtension(BASIC_CONSTRAINTS, sequence()),
    criticalExtension(KEY_USAGE, SIGNS_HANDSHAKES),
    extension(EXTENDED_KEY_USAGE, sequence(...uses)),
    extension(ALTERNATIVE_NAMES, sequence(implicit(DNS_NAME, Buffer.from(name)))),
    extension(AUTHORITY_KEY_ID, sequence(implicit(0, keyId))),
  );
}

/** In DER. */
export function writeCertificate(issuer: Issuer, subject: Subject): Buffer {
  const body = sequence(
    VERSION_3,
    universal(Type.INTEGER, subject.serialNumber),
    ECDSA_WITH_SHA256,
    distinguishedName(issuer.name),
    ALWAYS,
    distinguishedName(subject.name),
    asn1.fromDer(subject.publicKey.toString('latin1')),
    explicit(3, extensions(issuer, subject)),
  );
  return toDer(sequence(body, ECDSA_WITH_SHA256, bitString(0, issuer.sign(toDer(body)))));
}
