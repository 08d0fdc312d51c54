// Reading a request and writing a response. Whatever cannot be read exactly is refused with its cause:
// nothing is guessed, dropped or replaced.
import { isUtf8 } from 'node:buffer';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type ErrorCode, RedoubtError } from '../client/errors.js';
import { quote } from '../topology/input-error.js';
import { isRecord } from '../topology/key-format.js';

const MIB = 1024 * 1024;
/** Room for the largest call in base64, or with its characters escaped. */
export const MAX_BODY_BYTES = 4 * MIB;
const MAX_HELD_BODY_BYTES = 128 * MIB;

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
  try {
    return decodeURIComponent(text);
  } catch {
    throw badRequest(`${quote(text)} in the URL is not percent-encoded UTF-8.`);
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

/** The bytes of all the bodies that one gateway holds. */
export interface BodyBudget {
  heldBytes: number;
}

export class Exchange {
  /** As it was sent: "." and ".." are characters of a key here, not steps. */
  readonly path: string;
  private readonly search: string;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly budget: BodyBudget,
  ) {
    const [path = '', ...rest] = (request.url ?? '').split('?');
    this.path = path;
    this.search = rest.join('?');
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
    const { request, response, budget } = this;
    const tooLarge = (): HttpError =>
      new HttpError(
        413,
        'TOO_LARGE',
        `A body may have ${MAX_BODY_BYTES / MIB} MiB at most, and a call 1 MiB.`,
      );
    if (Number(this.header('content-length')) > MAX_BODY_BYTES) throw tooLarge();
    const chunks: Buffer[] = [];
    let length = 0;
    response.once('close', () => {
      budget.heldBytes -= length;
    });
    // The request is left open after a refusal, so that the sender can still read the response.
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      if (response.closed) throw badRequest('The connection closed before the end of the body.');
      length += chunk.length;
      budget.heldBytes += chunk.length;
      if (length > MAX_BODY_BYTES) throw tooLarge();
      if (budget.heldBytes > MAX_HELD_BODY_BYTES)
        throw new HttpError(503, 'BUSY', 'The gateway is full. Try again.');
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
    this.response.writeHead(status, {
      'content-type': contentType,
      'content-length': Buffer.byteLength(body),
    });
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
