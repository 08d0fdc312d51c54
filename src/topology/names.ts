// Names from a topology become folders, files and host names. So they keep to an alphabet that is safe
// in all three, and two names that differ only in case count as one.
import type { Field } from './field.js';
import { quote } from './input-error.js';

const NAME = /^[a-z\d]([\w-]{0,38}[a-z\d])?$/i;

export function isName(text: string): boolean {
  return NAME.test(text);
}

export function readName(field: Field): string {
  const name = field.text();
  if (isName(name)) return name;
  return field.fail(
    `the name ${quote(name)} is not allowed; use up to 40 of A-Z, a-z, 0-9, "-" and "_", ` +
      'with a letter or digit at each end',
  );
}

export class NameBook {
  private readonly owners = new Map<string, string>();

  claim(name: string, kind: string, field: Field): string {
    const earlier = this.owners.get(name.toLowerCase());
    if (earlier) field.fail(`the name ${quote(name)} is repeated: ${earlier} has it, so rename one of them`);
    this.owners.set(name.toLowerCase(), `${kind} ${name} (line ${field.line})`);
    return name;
  }
}
