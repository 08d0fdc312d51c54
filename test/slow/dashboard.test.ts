// The dashboard in headless Chromium.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { dashboardAttacks } from '../../src/cli/dashboard-attacks.js';
import { startGateway } from '../../src/gateway/gateway.js';
import { launchChromium, overflowing } from '../support/chromium.js';
import { launchCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';
let browser;
let cluster;

async function openDashboard(options = {}) {
  const { keysDir: keys } = cluster;
  const gateway = await startGateway({ keys, port: 0, attacks: dashboardAttacks(keys), ...options });
  const page = await browser.newPage({ viewport: { width: 1280, height: 820 } });
  page.setDefaultTimeout(90_000);
  onTestFinished(async () => {
    await page.close();
    await gateway.close();
  });
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('request', (request) => request.url().startsWith(gateway.url) || problems.push(request.url()));
  await page.goto(gateway.url);
  return { page, problems, gateway };
}

async function expectToFitPhones(page) {
  for (const width of [390, 320]) {
    await page.setViewportSize({ width, height: 800 });
    await expect.poll(() => overflowing(page), { timeout: 20_000 }).toEqual([]);
  }
}

/** Writes from every site until the test ends. */
async function keepWriting() {
  const clients = await Promise.all(
    cluster.dealt.topology.sites.map(({ name }) => cluster.connect({ site: name })),
  );
  let isRunning = true;
  const loops = clients.map(async (client) => {
    while (isRunning)
      await Promise.all(Array.from({ length: 20 }, (_, index) => client.add(`load/${index}`, 1)));
  });
  onTestFinished(async () => {
    isRunning = false;
    await Promise.all(loops);
  });
}

beforeAll(async () => {
  browser = await launchChromium();
  cluster = await launchCluster(
    { name: 'three-sites', sites: 3, emulate: { wan: { delay: '50ms' } } },
    { lab: true },
  );
});

afterAll(async () => {
  await browser?.close();
  await cluster?.stop();
});

test('it shows sites, load and the effect of attacks that its buttons start and stop', async () => {
  await keepWriting();
  const { page, problems, gateway } = await openDashboard();
  const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  await shows('#up', '12 of 12');
  await shows('#latency', /^[\d,]+ ms$/);
  await shows('#rate', /^[1-9]/);
  await shows('.leading', 'leading site');
  expect(await page.locator('#sites article').count()).toBe(3);

  await page.getByRole('button', { name: 'leader-stall' }).click();
  await shows('.server .attack', 'leader-stall');
  await shows('.entry', /leads \w+ in view \d+\d+ servers/);
  await page.getByRole('button', { name: 'bad-shares' }).click();
  await shows('.entry', /caught: /);
  await shows('[aria-pressed=true]', 'bad-shares');
  await page.getByRole('button', { name: 'Stop attacks' }).click();
  await until('no server is attacking', async () => (await page.locator('.server .attack').count()) === 0);

  await cluster.launcher.kill('west-4');
  await shows('.server.down', 'west-4');
  await shows('.entry', 'west-4 is down');
  await shows('.entry', 'leader-stall started on');
  await expectToFitPhones(page);
  expect(problems).toEqual([]);

  const body = JSON.stringify({ name: 'attacks/crash.ts' });
  expect((await fetch(`${gateway.url}/dashboard/attack`, { method: 'POST', body })).status).toBe(400);
});

test('it asks for the token, and shows whatever a server says as text', async () => {
  const token = 'a-token-for-this-test';
  const { page } = await openDashboard({ token });
  await page.route('**/dashboard/state', async (route) => {
    const response = await route.fetch();
    if (!response.ok()) return route.fulfill({ response });
    const json = await response.json();
    Object.assign(json.servers[0], { up: false, problem: MARKUP, attack: MARKUP });
    json.timeline = [{ at: 0, kind: 'caught', text: MARKUP, witnesses: [MARKUP], confirmed: false }];
    return route.fulfill({ json });
  });
  await page.getByLabel('token').fill(token);
  await page.getByRole('button', { name: 'Open' }).click();
  await page.locator('.entry', { hasText: MARKUP }).waitFor();
  expect(await page.getByText(MARKUP).count()).toBe(4);
  expect(await page.locator('main img, main b').count()).toBe(0);
  expect(await page.locator('time').innerText()).toMatch(/^\d+ (Jan|Dec)/);
  await expectToFitPhones(page);
  await page.unrouteAll({ behavior: 'wait' });
});

test('it checks a pasted receipt in the browser, and shows what it says as text', async () => {
  const token = 'a-token-for-this-test';
  const { page, problems, gateway } = await openDashboard({ token });
  const written = await (await cluster.connect()).put(`\u202e${MARKUP}`, 'long'.repeat(300), {
    receipt: true,
  });
  const check = async (text, verdict) => {
    await page.getByLabel('Check a receipt').fill(text);
    expect(await page.locator('#verdict').innerText()).toBe('');
    await page.getByRole('button', { name: 'Check' }).click();
    await page.locator('#verdict', { hasText: verdict }).waitFor();
    return page.locator('#proven').innerText();
  };
  await check(JSON.stringify(written.receipt), /could not be checked.*token/);
  await page.getByLabel('token').fill(token);
  await page.getByRole('button', { name: 'Open' }).click();
  const bodies = [];
  page.on('request', (request) => request.postData() && bodies.push(request.postData()));

  const proven = await check(JSON.stringify(written.receipt), /^Valid: signed by \w+/);
  expect(proven).toContain(`three-sites, with id ${written.receipt.cluster}`);
  expect(proven).toContain(`"key":"\\u202e${JSON.stringify(MARKUP).slice(1)}`);
  expect(await page.locator('main img, main b').count()).toBe(0);
  await expectToFitPhones(page);

  expect(await check(JSON.stringify(written), /^Valid/)).toBe(proven);
  const forged = { ...written.receipt, revision: written.revision + 1 };
  expect(await check(JSON.stringify(forged), /not valid: site \w+ did not sign/)).not.toContain('Write');
  await check(MARKUP, 'not a JSON object');
  expect(bodies).toEqual([]);
  expect(problems.filter((problem) => !problem.includes('401'))).toEqual([]);
  expect((await fetch(`${gateway.url}/dashboard/modules/redoubt-bft/cli/main.js`)).status).toBe(404);
});
