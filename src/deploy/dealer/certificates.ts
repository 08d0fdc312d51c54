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
import { type Issuer, type Subject, writeCertificate } from './x509.js';

function newKeyPair(): { publicKey: Buffer; privateKey: KeyObject } {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return { publicKey: publicKey.export({ type: 'spki', format: 'der' }), privateKey };
}

export class CertificateAuthority {
  readonly certificate: string;
  private readonly issuer: Issuer;

  constructor(clusterName: string) {
    const { publicKey, privateKey } = newKeyPair();
    const keyId = createHash('sha256').update(publicKey).digest().subarray(0, 20);
    const name = `redoubt ${clusterName} ${keyId.toString('hex', 0, 4)}`;
    this.issuer = { name, keyId, sign: (body) => sign('sha256', body, privateKey) };
    this.certificate = this.certify(name, publicKey, 'authority');
  }

  /** Only a party that `listens` can pass for the server end of a connection. */
  issue(commonName: string, listens: boolean): { cert: string; key: string } {
    const { publicKey, privateKey } = newKeyPair();
    const cert = this.certify(commonName, publicKey, listens ? 'listener' : 'caller');
    return { cert, key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString() };
  }

  private certify(name: string, publicKey: Buffer, role: Subject['role']): string {
    // The leading 1 keeps the serial number positive and its encoding minimal.
    const serialNumber = Buffer.concat([Buffer.of(1), randomBytes(15)]);
    return new X509Certificate(
      writeCertificate(this.issuer, { name, publicKey, serialNumber, role }),
    ).toString();
  }
}
