// One value in a YAML file, which knows its line, so that every complaint can say where it is. All scalars
// stay text until asked for as something else: a site may be called `no` or `007`.
import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { InputError, printable, quote } from './input-error.js';

interface Source {
  fileName: string;
  document: Document;
  lines: LineCounter;
}

/** The parser recurses, and slows, on deep nesting; no topology comes near this. */
const MAX_BRACKET_DEPTH = 32;

export class Field {
  private readonly node: unknown;
  readonly line: number;

  private constructor(
    private readonly source: Source,
    /** What messages call it. */
    readonly label: string,
    node: unknown,
    offset: number,
  ) {
    this.line = source.lines.linePos(offset).line;
    this.node = isAlias(node) ? node.resolve(source.document) : node;
    if (isAlias(node) && !this.node) this.fail(`the alias ${quote(node.source)} has no anchor before it`);
  }

  static root(text: string, fileName: string, label: string): Field {
    refuseUnreadable(text, fileName);
    const lines = new LineCounter();
    const document = parseDocument(text, {
      schema: 'failsafe',
      lineCounter: lines,
      prettyErrors: false,
      uniqueKeys: false,
    });
    const [error] = document.errors;
    if (error) {
      const cause =
        error.code === 'MULTIPLE_DOCS' ? 'it holds more than one document' : printable(error.message);
      throw new InputError(
        `${fileName}:${lines.linePos(error.pos[0]).line}: this is not valid YAML: ${cause}`,
      );
    }
    return new Field({ fileName, document, lines }, label, document.contents, offsetOf(document.contents, 0));
  }

  fail(cause: string): never {
    throw new InputError(`${this.source.fileName}:${Math.max(this.line, 1)}: ${cause}`);
  }

  get isList(): boolean {
    return isSeq(this.node);
  }

  get isMapping(): boolean {
    return isMap(this.node);
  }

  private get isEmpty(): boolean {
    return !this.node || (isScalar(this.node) && this.node.value === '');
  }

  text(): string {
    if (this.isEmpty) this.fail(`${this.label} has no value`);
    if (!isScalar(this.node))
      this.fail(`${this.label} must be a single value, not a list or a set of fields`);
    return String(this.node.value).trim();
  }

  wholeNumber(least: number, most: number): number {
    const text = this.text();
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    return this.fail(`${this.label} must be a whole number from ${least} to ${most}, not ${quote(text)}`);
  }

  oneOf<const Choice extends string>(choices: readonly Choice[]): Choice {
    const text = this.text();
    const choice = choices.find((candidate) => candidate === text.toLowerCase());
    return choice ?? this.fail(`${this.label} must be one of ${choices.join(', ')}, not ${quote(text)}`);
  }

  list(itemLabel: string, most: number): Field[] {
    if (!isSeq(this.node)) this.fail(`${this.label} must be a list, with "- " before each item`);
    const { items } = this.node;
    if (items.length > most) this.fail(`${this.label} has ${items.length} items, and the limit is ${most}`);
    return items.map((item) => new Field(this.source, itemLabel, item, offsetOf(item, 0)));
  }

  /** Refuses an unknown or repeated field. An empty value is a mapping with no fields. */
  mapping<const Name extends string>(names: readonly Name[]): Partial<Record<Name, Field>> {
    const fields: Partial<Record<Name, Field>> = {};
    if (this.isEmpty) return fields;
    if (!isMap(this.node)) this.fail(`${this.label} must be "field: value" pairs, from: ${names.join(', ')}`);
    for (const { key, value } of this.node.items) {
      const offset = offsetOf(key, offsetOf(this.node, 0));
      const keyField: Field = new Field(this.source, 'a field name', key, offset);
      const text = keyField.text();
      const name = names.find((candidate) => candidate === text);
      if (name === undefined)
        keyField.fail(`unknown field ${quote(text)} in ${this.label}; ${hint(text, names)}`);
      const earlier = fields[name];
      if (earlier) keyField.fail(`${name} is repeated; it is already set on line ${earlier.line}`);
      fields[name] = new Field(this.source, name, value, offset);
    }
    return fields;
  }
}

function offsetOf(node: unknown, fallback: number): number {
  return (isNode(node) ? node.range?.[0] : undefined) ?? fallback;
}

function hint(text: string, names: readonly string[]): string {
  const simplify = (name: string): string => name.toLowerCase().replace(/[\s_-]|s$/g, '');
  const meant = names.find((name) => simplify(name) === simplify(text));
  if (meant) return `did you mean ${meant}?`;
  if (text.includes(':')) return 'put a space after the colon';
  return `the fields are ${names.join(', ')}`;
}

function refuseUnreadable(text: string, fileName: string): void {
  let depth = 0;
  for (const [index, line] of text.split('\n').entries()) {
    const place = `${fileName}:${index + 1}`;
    if (line.includes('\0')) throw new InputError(`${place}: this is not text; save it as UTF-8 or UTF-16`);
    for (const [bracket] of line.replace(/(^|\s)#.*/, '').matchAll(/[[\]{}]/g)) {
      depth += bracket === '[' || bracket === '{' ? 1 : -1;
      if (depth > MAX_BRACKET_DEPTH) throw new InputError(`${place}: brackets are nested too deeply`);
    }
  }
}
