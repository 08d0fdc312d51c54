// The verifier, in Chromium and in Node, against the released one, which stood on node:crypto.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { verifyReceipt } from '../../src/client/index.js';
import { ROOT } from '../compat/formats.js';
import { loadRelease } from '../compat/release.js';
import { launchChromium } from '../support/chromium.js';
import { dealCluster } from '../support/dealt.js';
import { openVerifier } from '../support/import-map.js';
import { AUDITED, NOT_WRITES, sealAll, tampered, verdictOf, WRITES } from '../verify/receipts.js';

test('Chromium and Node say of every receipt, genuine or not, just what the release says', async () => {
  const [release, dealt, browser] = await Promise.all([
    loadRelease(),
    dealCluster(AUDITED),
    launchChromium(),
  ]);
  onTestFinished(async () => {
    dealt.remove();
    await browser.close();
  });
  const clusterFile = join(dealt.keysDir, 'cluster.json');
  const sealed = sealAll(dealt, [...WRITES, ...NOT_WRITES]);
  const receipts = [...sealed, ...fc.sample(tampered(sealed), { seed: 4, numRuns: 1000 })];

  const expected = receipts.map((receipt) => verdictOf(release.verifyReceipt, receipt, clusterFile));
  expect(expected.filter(({ code }) => !code)).toHaveLength(WRITES.length);
  const causes = new Set(expected.flatMap(({ message }) => message?.replace(/site \w+( did|\.)/, '') ?? []));
  expect(causes.size, 'every cause of refusal occurs').toBe(13);
  expect(receipts.map((receipt) => verdictOf(verifyReceipt, receipt, clusterFile))).toEqual(expected);

  const page = await openVerifier(browser, (path) =>
    join(ROOT, path.replace('/node_modules/redoubt-bft', '')),
  );
  const texts = JSON.stringify(receipts.map((receipt) => JSON.stringify(receipt)));
  const cluster = JSON.stringify(readFileSync(clusterFile, 'utf8'));
  const verdicts = `${texts}.map((text) => (${verdictOf})(verifyReceipt, text, ${cluster}))`;
  expect(await page.evaluate(verdicts)).toEqual(expected);
});
