// The manual points only at things that exist: files, headings and source paths.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = [
  'README.md',
  'keys/README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');
const withoutCodeBlocks = (text: string): string => text.replace(/^```.*?^```/gms, '');

/** As GitHub makes them: lower case, no punctuation, and a number after a repeated heading. */
function anchorsIn(text: string): string[] {
  const slugs = [...withoutCodeBlocks(text).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

function brokenLinks(page: string, text: string): string[] {
  const links = [...withoutCodeBlocks(text).matchAll(/\]\(([^)\s]+)[^)]*\)/g)].map(([, link]) => link);
  return links.filter((link) => {
    if (/^[a-z]+:/.test(link)) return false;
    const [path, anchor] = link.split('#');
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(join(ROOT, target))) return true;
    return anchor !== undefined && target.endsWith('.md') && !anchorsIn(read(target)).includes(anchor);
  });
}

function missingSources(text: string): string[] {
  const paths = text.match(/(?<![\w-])src\/[\w./-]*[\w/]/g) ?? [];
  return paths.filter((path) => !existsSync(join(ROOT, path)));
}

test.each(PAGES)('%s links to files and headings that exist', (page) => {
  expect(brokenLinks(page, read(page))).toEqual([]);
});

test.each(PAGES)('%s names source paths that exist', (page) => {
  expect(missingSources(read(page))).toEqual([]);
});

test('the checks notice a missing file, heading and source path', () => {
  const text = '[a](gone.md) [b](client.md#gone) [c](#gone) [d](client.md#errors) `src/gone.ts` `src/prime/`';
  expect(brokenLinks('docs/glossary.md', text)).toEqual(['gone.md', 'client.md#gone', '#gone']);
  expect(missingSources(text)).toEqual(['src/gone.ts']);
});
