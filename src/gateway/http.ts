// Reading a request and writing a response. Whatever cannot be read exactly is refused with its cause:
// nothing is guessed, dropped or replaced.
import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type ErrorCode, RedoubtError } from '../client/errors.js';
import { quote } from '../topology/input-error.js';
import { isRecord } from '../topology/key-format.js';

const MIB = 1024 * 1024;
/** Room for the largest call in base64, or with its characters escaped. */
export const MAX_BODY_BYTES = 4 * MIB;
const MAX_HELD_BODY_BYTES = 128 * MIB;
/** A response this small is sent even when the gateway is full. */
const SMALL_RESPONSE_BYTES = 64 * 1024;
/** A caller that reads none of its response for this long is cut off. */
const STALLED_READER_MS = 60_000;

const STATUS: Record<ErrorCode, number> = {
  INVALID: 400,
  BAD_RECEIPT: 400,
  FORBIDDEN: 403,
  CONFLICT: 409,
  NOT_A_NUMBER: 409,
  TRIMMED: 410,
  TOO_LARGE: 413,
  APP_ERROR: 422,
  BUSY: 503,
  CLOSED: 504,
  TIMEOUT: 504,
};

export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function badRequest(message: string): HttpError {
  return new HttpError(400, 'INVALID', message);
}

export function toHttpError(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof RedoubtError) return new HttpError(STATUS[error.code], error.code, error.message);
  return new HttpError(500, 'INTERNAL', error instanceof Error ? error.message : String(error));
}

export function percentDecode(text: string): string {
  // Node gives each byte that was sent unescaped as one character.
  const escaped = text.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  try {
    return decodeURIComponent(escaped);
  } catch {
    throw badRequest(`${quote(escaped)} in the URL is not percent-encoded UTF-8.`);
  }
}

/** An object with none but these fields. */
export function fieldsOf(value: unknown, what: string, allowed: readonly string[]): Record<string, unknown> {
  if (!isRecord(value))
    throw badRequest(`${what} must be a JSON object, with fields among ${allowed.join(', ')}.`);
  const unknown = Object.keys(value).find((field) => !allowed.includes(field));
  if (unknown === undefined) return value;
  throw badRequest(`${what} has no field ${quote(unknown)}. Its fields are ${allowed.join(', ')}.`);
}

/** The bytes of all the bodies, of requests and of reads' responses, that one gateway holds. */
export interface BodyBudget {
  heldBytes: number;
}

export class Exchange {
  /** As it was sent: "." and ".." are characters of a key here, not steps. */
  readonly path: string;
  private readonly search: string;
  private readonly ending = new AbortController();
  /** Aborts once the response has been sent, or its caller has gone. */
  readonly ended: AbortSignal = this.ending.signal;
  private heldBytes = 0;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly budget: BodyBudget,
  ) {
    const [path = '', ...rest] = (request.url ?? '').replace(/^https?:\/\/[^/?]*/i, '').split('?');
    this.path = path;
    this.search = rest.join('?');
    response.once('close', () => this.abandon());
  }

  get isRead(): boolean {
    return this.request.method === 'GET' || this.request.method === 'HEAD';
  }

  abandon(): void {
    this.ending.abort();
  }

  /** To be called after its handler. Waits for it to end, and gives back all that it took from the budget. */
  async finish(): Promise<void> {
    if (!this.ended.aborted) await once(this.ended, 'abort');
    this.budget.heldBytes -= this.heldBytes;
  }

  private hold(bytes: number): void {
    if (this.budget.heldBytes + bytes > MAX_HELD_BODY_BYTES)
      throw new HttpError(503, 'BUSY', 'The gateway is full. Try again.');
    this.budget.heldBytes += bytes;
    this.heldBytes += bytes;
  }

  header(name: string): string | undefined {
    return this.request.headers[name]?.toString();
  }

  query<const Name extends string>(...allowed: Name[]): Partial<Record<Name, string>> {
    const values: Partial<Record<Name, string>> = {};
    for (const pair of this.search.split('&').filter((part) => part !== '')) {
      const [given = '', ...value] = pair.replaceAll('+', ' ').split('=').map(percentDecode);
      const name = allowed.find((candidate) => candidate === given);
      if (name === undefined) {
        throw badRequest(
          `There is no parameter ${quote(given)} here. It takes ${allowed.join(', ') || 'none'}.`,
        );
      }
      if (values[name] !== undefined) throw badRequest(`The parameter ${name} is given twice.`);
      values[name] = value.join('=');
    }
    return values;
  }

  async body(): Promise<Buffer> {
    const encoding = this.header('content-encoding') || 'identity';
    if (encoding.toLowerCase() !== 'identity') {
      this.response.setHeader('accept-encoding', 'identity');
      throw new HttpError(415, 'INVALID', `The body is encoded as ${quote(encoding)}. Send it as it is.`);
    }
    const tooLarge = (): HttpError =>
      new HttpError(
        413,
        'TOO_LARGE',
        `A body may have ${MAX_BODY_BYTES / MIB} MiB at most, and a call 1 MiB.`,
      );
    if (Number(this.header('content-length')) > MAX_BODY_BYTES) throw tooLarge();
    const chunks: Buffer[] = [];
    let length = 0;
    // The request is left open after a refusal, so that the sender can still read the response.
    for await (const chunk of this.request.iterator({ destroyOnReturn: false })) {
      if (this.ended.aborted) throw badRequest('The connection closed before the end of the body.');
      length += chunk.length;
      if (length > MAX_BODY_BYTES) throw tooLarge();
      this.hold(chunk.length);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  async json(): Promise<unknown> {
    const body = await this.body();
    if (!isUtf8(body)) throw badRequest('The body is not UTF-8. Send binary values as `valueBase64`.');
    try {
      return JSON.parse(body.toString().replace(/^\ufeff/, ''));
    } catch (error) {
      throw badRequest(`The body is not JSON: ${(error as Error).message}.`);
    }
  }

  send(status: number, contentType: string, body: Buffer | string): void {
    const length = Buffer.byteLength(body);
    // A write has taken effect by now, so its response is never refused.
    if (this.isRead && length > SMALL_RESPONSE_BYTES) this.hold(length);
    this.response.setTimeout(STALLED_READER_MS);
    this.response.writeHead(status, { 'content-type': contentType, 'content-length': length });
    if (status < 400 || this.request.complete) {
      this.response.end(body);
      return;
    }
    // Ending may close the connection, and a sender that is cut off in mid-body never reads its refusal.
    this.response.write(body);
    this.request.once('end', () => this.response.end()).resume();
  }

  sendJson(value: unknown, status = 200): void {
    this.send(status, 'application/json; charset=utf-8', `${JSON.stringify(value)}\n`);
  }
}

export type Handler = (exchange: Exchange) => Promise<void>;

/** By path, then method. A path that ends in `*` takes everything under it. */
export type Routes = Record<string, Record<string, Handler>>;
