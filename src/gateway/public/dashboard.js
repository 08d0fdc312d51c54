// Draws the gateway's view of the cluster, once a second. Servers may be hostile, so what they say only
// ever becomes a text node: nothing here parses HTML.
import { clock, timeChart } from './charts.js';
import { judgeReceipt } from './receipts.js';

const REFRESH_MS = 1000;
const LINKS = { erasure: 'erasure-coded links', blink: 'BLink' };

const byId = (id) => document.getElementById(id);
const whole = (value) => (typeof value === 'number' ? Math.round(value).toLocaleString('en') : '–');

const drawLatency = timeChart(byId('latency-chart'), [
  { field: 'medianMs', label: 'median', tone: 'good' },
  { field: 'worstMs', label: 'worst', tone: 'warn' },
]);
const drawRate = timeChart(byId('rate-chart'), [
  { field: 'callsPerSecond', label: 'calls a second', tone: 'lead' },
]);

/** Children that are strings become text; those that are false, empty or missing are left out. */
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

const badge = (kind, text) => element('span', `badge ${kind}`, text);

async function ask(method, path, body) {
  const token = sessionStorage.getItem('token');
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
  byId('sign-in').hidden = response.status !== 401;
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error.message);
  return answer;
}

function serverRow({ id, up, leader, attack, problem, view, executed, digest }) {
  const detail = up ? `view ${view} · ${whole(executed)}` : problem;
  const progress = element('span', 'progress quiet', detail);
  progress.title = up ? `${executed} positions executed, with digest ${digest}` : problem;
  return element(
    'li',
    up ? 'server' : 'server down',
    element('span', 'dot'),
    id,
    !up && badge('caught', 'down'),
    leader && badge('leader', 'leader'),
    attack && badge('attack', attack),
    progress,
  );
}

function siteCard({ name, tolerates }, { sites, servers, leaderSite }) {
  const leads = sites.length > 1 && name === leaderSite;
  const tolerance = element('span', 'tolerance quiet', `tolerates ${tolerates} faulty`);
  return element(
    'article',
    leads ? 'card leading' : 'card',
    element('h2', '', name, leads && badge('leader', 'leading site'), tolerance),
    element('ul', '', ...servers.filter(({ site }) => site === name).map(serverRow)),
  );
}

/** With its date, unless that is today. */
function moment(at) {
  const date = new Date(at);
  if (date.toDateString() === new Date().toDateString()) return clock(at);
  return `${date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })} ${clock(at)}`;
}

function timelineRow({ at, kind, text, witnesses, confirmed }) {
  const source = confirmed
    ? element('span', 'quiet', witnesses.length > 1 && `${witnesses.length} servers`)
    : element('span', 'quiet unconfirmed', `says ${witnesses.join(', ')}`);
  source.title = witnesses.join(', ');
  return element(
    'li',
    'entry',
    element('time', '', moment(at)),
    badge(kind, kind),
    element('span', '', text),
    source,
  );
}

async function command(method, body) {
  const note = byId('lab-note');
  note.textContent = body ? `Starting ${body.name}…` : 'Stopping…';
  try {
    const { servers } = await ask(method, '/dashboard/attack', body);
    note.textContent = servers ? `${body.name} started on ${servers.join(', ')}.` : 'Attacks stopped.';
  } catch (error) {
    note.textContent = error.message;
  }
}

function attackButton({ name, description }) {
  const button = element('button', '', name);
  button.title = description;
  button.addEventListener('click', () => command('POST', { name }));
  return button;
}

function drawLab({ attacks, servers }) {
  const buttons = byId('attacks');
  byId('lab').hidden = attacks.length === 0;
  // The buttons stay in place, so that a refresh never takes a click or the focus.
  if (buttons.children.length !== attacks.length) buttons.replaceChildren(...attacks.map(attackButton));
  for (const button of buttons.children) {
    button.ariaPressed = String(servers.some(({ attack }) => attack === button.textContent));
  }
}

function designOf({ cluster: { wideArea, link }, sites, servers }) {
  if (sites.length === 1) return `Prime among ${servers.length} servers`;
  const across = wideArea === 'prime' ? 'Prime' : 'Paxos';
  return `Prime within ${sites.length} sites · ${across} between them · ${LINKS[link] ?? `${link} links`}`;
}

/** With no read finished in the last second, the one that is still waiting gives a lower bound. */
function latencyOf({ medianMs, worstMs }) {
  if (medianMs) return `${whole(medianMs)} ms`;
  return worstMs ? `over ${whole(worstMs)} ms` : '–';
}

function draw(state) {
  const { cluster, sites, servers, samples, timeline } = state;
  const latest = samples.at(-1);
  document.title = `${cluster.name} · Redoubt`;
  byId('name').textContent = cluster.name;
  byId('design').textContent = designOf(state);
  byId('up').textContent = `${servers.filter(({ up }) => up).length} of ${servers.length}`;
  byId('latency').textContent = latencyOf(latest ?? {});
  byId('rate').textContent = whole(latest?.callsPerSecond);
  byId('executed').textContent = whole(state.executed);
  byId('sites').replaceChildren(...sites.map((site) => siteCard(site, state)));
  byId('timeline').replaceChildren(...timeline.map(timelineRow));
  drawLatency(samples);
  drawRate(samples);
  drawLab(state);
}

async function refresh() {
  const trouble = byId('trouble');
  try {
    if (!document.hidden) draw(await ask('GET', '/dashboard/state'));
    trouble.hidden = true;
  } catch (error) {
    trouble.textContent = `The gateway gave no answer, so this page may be out of date. (${error.message})`;
    trouble.hidden = !byId('sign-in').hidden;
  }
  setTimeout(refresh, REFRESH_MS);
}

function drawVerdict({ tone = '', verdict = '', facts = [] }) {
  byId('verdict').className = tone;
  byId('verdict').textContent = verdict;
  const rows = facts.flatMap(([name, text]) => [element('dt', '', name), element('dd', '', text)]);
  byId('proven').replaceChildren(...rows);
}

async function checkReceipt(event) {
  event.preventDefault();
  const text = byId('receipt').value;
  drawVerdict({ verdict: 'Checking…' });
  const judgement = await judgeReceipt(text, () => ask('GET', '/dashboard/cluster'));
  // A verdict never stands beside text that it is not about.
  if (byId('receipt').value === text) drawVerdict(judgement);
}

byId('receipts').addEventListener('submit', checkReceipt);
byId('receipt').addEventListener('input', () => drawVerdict({}));
byId('stop').addEventListener('click', () => command('DELETE'));
byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  sessionStorage.setItem('token', byId('token').value.replace(/[^!-~]/g, ''));
});
await refresh();
