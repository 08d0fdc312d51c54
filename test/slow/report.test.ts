import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { launchChromium, overflowing } from '../support/chromium.js';
import { redoubt } from '../support/cluster.js';
import { scratchFolder } from '../support/scratch.js';

test('the report draws its two charts, fits a phone, and loads nothing', async () => {
  const path = join(scratchFolder(), 'report.html');
  const flags = ['--sim', '--seconds', '1', '--clients', '2', '--attack', 'equivocate', '--report', path];
  expect((await redoubt(['measure', 'sites/flat-wan.yaml', ...flags])).status).toBe(0);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const [errors, requests] = [[], []];
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(pathToFileURL(path).href);
  expect(await page.locator('canvas').count()).toBe(2);
  expect(await page.locator('ul').innerText()).toMatch(/was caught by \d+: it /);
  for (const width of [390, 320]) {
    await page.setViewportSize({ width, height: 800 });
    await expect.poll(() => overflowing(page), { timeout: 20_000 }).toEqual([]);
  }
  expect(errors).toEqual([]);
  expect(requests).toEqual([pathToFileURL(path).href]);
});
