// A page that loads `redoubt-bft/verify` as docs/receipts.md says: by its import map, with no bundler.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const ORIGIN = 'http://localhost';
const GUIDE = readFileSync(join(import.meta.dirname, '../../docs/receipts.md'), 'utf8');

/** The page gets a global `verifyReceipt`. `locate` gives the file of a path. No request leaves the browser. */
export async function openVerifier(browser, locate: (path: string) => string) {
  const [importMap] = /<script type="importmap">.*?<\/script>/s.exec(GUIDE);
  const page = await browser.newPage();
  await page.route('**', (route) => {
    const { pathname } = new URL(route.request().url());
    if (pathname === '/') return route.fulfill({ contentType: 'text/html', body: importMap });
    const path = locate(pathname);
    return route.fulfill(existsSync(path) ? { path, contentType: 'text/javascript' } : { status: 404 });
  });
  await page.goto(ORIGIN);
  await page.evaluate("import('redoubt-bft/verify').then((module) => void Object.assign(window, module))");
  return page;
}
