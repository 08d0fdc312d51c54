// Finds what the loader's compiler would turn, without a word, into code that means something else.
import { createRequire } from 'node:module';
import type { File } from 'sucrase/dist/types/parser/index.js';
import type { Token } from 'sucrase/dist/types/parser/tokenizer/index.js';
import { InputError } from '../topology/input-error.js';
import { isTypeScript, transpile } from './load-module.js';

const require = createRequire(import.meta.url);
/** Marks the module's own uses of a name, to tell them from those that the compiler adds. */
const OWN = '$own';

interface Span {
  from: number;
  to: number;
}

/** Code as the compiler's own parser sees it. */
class Parsed {
  readonly tokens: Token[];
  readonly words: string[];
  private readonly scopes: File['scopes'];

  constructor(
    readonly code: string,
    typeScript: boolean,
  ) {
    const { parse }: typeof import('sucrase/dist/types/parser/index.js') = require('sucrase/dist/parser');
    ({ tokens: this.tokens, scopes: this.scopes } = parse(code, false, typeScript, false));
    this.words = this.tokens.map(({ start, end }) => code.slice(start, end));
  }

  lineOf(index: number): number {
    return this.code.slice(0, this.tokens[index]?.start).split('\n').length;
  }

  /** The innermost scope, or function, round a token. Scopes are listed as they end. */
  scopeOf(index: number, mustBeFunction: boolean): Span {
    const scope = this.scopes.find(
      ({ startTokenIndex, endTokenIndex, isFunctionScope }) =>
        startTokenIndex <= index && index < endTokenIndex && (isFunctionScope || !mustBeFunction),
    );
    return { from: scope?.startTokenIndex ?? 0, to: scope?.endTokenIndex ?? this.tokens.length };
  }

  /** The text between the brace at `open` and its partner. */
  block(open: number): string {
    let close = open;
    for (let depth = 1; depth > 0 && ++close < this.words.length; ) {
      if (this.words[close] === '}') depth--;
      else if (this.words[close] === '{' || this.words[close] === '${') depth++;
    }
    return this.code.slice(this.tokens[open]?.end, this.tokens[close]?.start);
  }
}

function holdsOnlyTypes(code: string): boolean {
  const { tokens, words } = new Parsed(code, true);
  return tokens.every(({ isType }, index) => isType || ['', ';', 'export'].includes(words[index] ?? ''));
}

/** The compiler takes every namespace for a type, and drops it. */
function droppedNamespace(parsed: Parsed): string | undefined {
  const { tokens, words } = parsed;
  for (const [index, word] of words.entries()) {
    if ((word !== 'namespace' && word !== 'module') || !tokens[index]?.isType) continue;
    if (words[index - 1] === 'declare' || !/^[\p{ID_Start}$_]/u.test(words[index + 1] ?? '')) continue;
    let open = index + 2;
    while (words[open] === '.') open += 2;
    if (words[open] !== '{' || holdsOnlyTypes(parsed.block(open))) continue;
    return `line ${parsed.lineOf(index)} has a namespace with code in it, which cannot be run. Use a plain object`;
  }
  return undefined;
}

/** The compiler makes each enum a `var`, so two in one function become one. */
function mergedEnum(parsed: Parsed): string | undefined {
  const blocks = new Map<string, number>();
  for (const [index, word] of parsed.words.entries()) {
    if (word !== 'enum' || parsed.words[index + 2] !== '{') continue;
    const name = `${parsed.scopeOf(index, true).from} ${parsed.words[index + 1]}`;
    const block = parsed.scopeOf(index, false).from;
    if ((blocks.get(name) ?? block) !== block) {
      return `line ${parsed.lineOf(index)} has an enum with the name of another in the same function. Rename it`;
    }
    blocks.set(name, block);
  }
  return undefined;
}

/** The compiler writes imports and exports with these two names, whatever they mean at that place. */
function capturedName(source: string, fileName: string): string | undefined {
  const { isDeclaration }: typeof import('sucrase/dist/types/parser/tokenizer/index.js') =
    require('sucrase/dist/parser/tokenizer');
  const parsed = new Parsed(
    transpile(
      source.replace(/\b(exports|require)\b/g, (name) => name + OWN),
      fileName,
    ),
    false,
  );
  for (const [index, token] of parsed.tokens.entries()) {
    const name = ['exports', 'require'].find((each) => parsed.words[index] === each + OWN);
    if (!name || !isDeclaration(token)) continue;
    const { from, to } = parsed.scopeOf(index, true);
    if (!parsed.words.slice(from, to).includes(name)) continue;
    return `line ${parsed.lineOf(index)} declares "${name}", which the loader needs for itself there. Rename it`;
  }
  return undefined;
}

/** Throws an InputError if the module does not compile, or would not run as it is written. */
export function checkModule(source: string, fileName: string): void {
  transpile(source, fileName);
  const typed = isTypeScript(fileName) ? new Parsed(source, true) : undefined;
  const fault = (typed && (droppedNamespace(typed) ?? mergedEnum(typed))) ?? capturedName(source, fileName);
  if (fault) throw new InputError(`Cannot load ${fileName}: ${fault}.`);
}
