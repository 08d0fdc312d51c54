// Makes the manual's pictures of the dashboard and of a report, from real clusters. Run it on a quiet machine,
// with Chromium on the PATH: `npm run pictures -- [TOPOLOGY] [--out DIR]`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { chromium } from 'playwright-core';
import { connect } from '#redoubt/client/index.js';
import { COMMAND_PATH } from '#redoubt/deploy/launcher/child.js';

const PATIENCE_MS = 180_000;
const WRITES_AT_ONCE = 20;
/** The charts take a sample each second. This many come before the attacks, and as many after. */
const SAMPLES_AROUND_ATTACKS = 15;

const { positionals, values } = parseArgs({ allowPositionals: true, options: { out: { type: 'string' } } });
const [topology = 'three-sites'] = positionals;
const out = values.out ?? fileURLToPath(new URL('../docs/images', import.meta.url));

const stopping = new AbortController();
for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => stopping.abort(new Error('Interrupted.')));

async function until(what, probe) {
  const deadline = performance.now() + PATIENCE_MS;
  while (performance.now() < deadline) {
    stopping.signal.throwIfAborted();
    const result = await probe();
    if (result) return result;
    await sleep(200);
  }
  throw new Error(`Gave up waiting until ${what}.`);
}

function launchChromium() {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const folders = (process.env.PATH ?? '').split(delimiter);
  const executablePath = folders
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find(existsSync);
  if (!executablePath) throw new Error('The pictures need chromium on the PATH.');
  return chromium.launch({ executablePath, handleSIGINT: false, handleSIGTERM: false });
}

/** Runs `redoubt` in the scratch folder, so that it leaves nothing here, until `use` ends. */
async function withCommand(args, use) {
  const env = { ...process.env, REDOUBT_KEYS: undefined, REDOUBT_GATEWAY_TOKEN: undefined };
  const child = spawn(process.execPath, [COMMAND_PATH, ...args], {
    cwd: scratch,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const hasEnded = () => {
    const ending = child.exitCode ?? child.signalCode;
    if (ending) throw new Error(`"redoubt ${args[0]}" failed (${ending}).\n${output}`);
    return ending === 0;
  };
  try {
    return await use({ hasEnded, output: () => output });
  } finally {
    child.kill();
    await closed;
  }
}

async function withLoad(keys, sites, use) {
  const clients = await Promise.all(
    sites.map(({ name }) => connect({ keys, site: name, timeoutMs: PATIENCE_MS })),
  );
  const keepAdding = async (client, key) => {
    for (;;) await client.add(key, 1);
  };
  const loops = clients.flatMap((client) =>
    Array.from({ length: WRITES_AT_ONCE }, (_, index) => keepAdding(client, `load/${index}`)),
  );
  // Closing a client ends its loops. Any other error spoils the picture.
  const ended = loops.map((loop) => loop.catch((error) => error.code === 'CLOSED' || stopping.abort(error)));
  try {
    return await use(clients[0]);
  } finally {
    await Promise.all([...clients.map((client) => client.close()), ...ended]);
  }
}

async function stageDashboard(page, url, keys) {
  const state = async () => (await fetch(`${url}/dashboard/state`)).json();
  const shows = (selector, hasText) =>
    until(`the page shows ${hasText}`, () => page.locator(selector, { hasText }).count());
  const fillCharts = async () => {
    const since = Date.now();
    const fresh = async () => (await state()).samples.filter(({ at }) => at > since);
    await until('the charts have filled', async () => (await fresh()).length >= SAMPLES_AROUND_ATTACKS);
  };
  const { sites, servers } = await state();
  await withLoad(keys, sites, async (client) => {
    await page.goto(url);
    await shows('#up', `${servers.length} of ${servers.length}`);
    await fillCharts();
    const attackedAt = Date.now();
    await page.getByRole('button', { name: 'leader-stall' }).click();
    const isNewView = ({ at, kind }) => kind === 'view' && at > attackedAt;
    await until('the leader is replaced', async () => (await state()).timeline.some(isNewView));
    // Only sites that seal for each other make shares all the time.
    if (sites.length > 1) {
      await page.getByRole('button', { name: 'bad-shares' }).click();
      await shows('.entry', 'caught: ');
    }
    const { receipt } = await client.put('deed', 'plot 7', { receipt: true });
    await page.getByLabel('Check a receipt').fill(JSON.stringify(receipt));
    await page.getByRole('button', { name: 'Check' }).click();
    await shows('#verdict', /^Valid/);
    await page.locator('#receipt').evaluate((field) => field.scrollTo(0, 0));
    await fillCharts();
    await page.screenshot({ path: join(scratch, 'dashboard.png'), fullPage: true });
  });
}

function pictureDashboard(page) {
  const keys = join(scratch, 'keys');
  return withCommand(['up', source, '--lab', '--port', '0', '--keys', keys], async ({ hasEnded, output }) => {
    await until('the cluster is ready', () => hasEnded() || output().includes(' is ready'));
    const url = /Dashboard: (\S+)/.exec(output())?.[1];
    if (!url) throw new Error('The cluster has no dashboard.');
    await stageDashboard(page, url, keys);
    await page.goto('about:blank');
  });
}

async function pictureReport(page) {
  const report = join(scratch, 'report.html');
  const args = ['measure', source, '--attack', 'leader-delay', '--report', report];
  await withCommand(args, ({ hasEnded }) => until('the measurement ends', hasEnded));
  await page.goto(pathToFileURL(report).href);
  await until('both charts are drawn', async () => (await page.locator('canvas').count()) === 2);
  await page.screenshot({ path: join(scratch, 'report.png'), fullPage: true });
  console.log(
    (await page.locator('h1, .subject, .figures tr, li').allInnerTexts())
      .filter((line) => line.trim())
      .join('\n'),
  );
  const { viewChanges } = JSON.parse(await page.locator('#data').textContent());
  console.log(`View changes drawn: ${viewChanges.length}`);
}

const source = existsSync(topology) ? resolve(topology) : topology;
const browser = await launchChromium();
const scratch = mkdtempSync(join(tmpdir(), 'redoubt-pictures-'));
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 820 } });
  page.setDefaultTimeout(PATIENCE_MS);
  await pictureDashboard(page);
  await pictureReport(page);
  // A run that fails leaves the old pictures as they were.
  mkdirSync(out, { recursive: true });
  for (const name of ['dashboard.png', 'report.png']) copyFileSync(join(scratch, name), join(out, name));
  console.log(`Wrote dashboard.png and report.png in ${out}.`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await browser.close();
  rmSync(scratch, { recursive: true, force: true });
}
