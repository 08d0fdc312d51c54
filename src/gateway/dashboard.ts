// The dashboard's files, and the routes that only it uses. They are not part of the stable API.
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import type { Cluster } from '../topology/cluster.js';
import { formatCluster } from '../topology/key-format.js';
import { badRequest, fieldsOf, HttpError, type Routes } from './http.js';
import type { Monitor } from './monitor.js';
import { MODULES_PATH, verifierModules } from './verifier-modules.js';

/** The lab, which sits above the gateway and so is handed to it. */
export interface AttackControl {
  /** The catalogue. HTTP can start nothing else, so it can make no server load a file. */
  list(): Promise<{ name: string; description: string }[]>;
  /** Runs one attack alone, on its default target, and returns the ids of the servers that run it. */
  start(name: string): Promise<string[]>;
  stop(): Promise<void>;
}

const SCRIPT = 'text/javascript; charset=utf-8';
const STYLE = 'text/css; charset=utf-8';
const JSON_TYPE = 'application/json; charset=utf-8';

/** The files are not compiled, so they are read from src/ even when this runs from dist/. */
function own(name: string): URL {
  return new URL(`../../src/gateway/public/${name}`, import.meta.url);
}

function file(locate: () => URL | string, contentType: string): Routes[string] {
  return { GET: async (exchange) => exchange.send(200, contentType, await readFile(locate())) };
}

function moduleRoute(): Routes[string] {
  let modules: Map<string, string> | undefined;
  return {
    async GET(exchange) {
      modules ??= verifierModules();
      const source = modules.get(exchange.path);
      if (source === undefined)
        throw new HttpError(404, 'NO_SUCH_ROUTE', 'The dashboard has no such module.');
      exchange.send(200, SCRIPT, Buffer.from(source));
    },
  };
}

/** These say nothing about the cluster, so they need no token. */
export function fileRoutes(): Routes {
  const { resolve } = createRequire(import.meta.url);
  return {
    '/': file(() => own('index.html'), 'text/html; charset=utf-8'),
    '/dashboard/dashboard.css': file(() => own('dashboard.css'), STYLE),
    '/dashboard/dashboard.js': file(() => own('dashboard.js'), SCRIPT),
    '/dashboard/charts.js': file(() => own('charts.js'), SCRIPT),
    '/dashboard/receipts.js': file(() => own('receipts.js'), SCRIPT),
    [`${MODULES_PATH}*`]: moduleRoute(),
    '/dashboard/icon.svg': file(() => own('icon.svg'), 'image/svg+xml'),
    '/dashboard/uplot.css': file(() => resolve('uplot/dist/uPlot.min.css'), STYLE),
    '/dashboard/uplot.js': file(() => resolve('uplot/dist/uPlot.esm.js'), SCRIPT),
    '/openapi.json': file(() => own('openapi.json'), JSON_TYPE),
  };
}

/** The lab's refusal is the cluster's answer, not a fault of the gateway. */
function refused(error: Error): never {
  throw new HttpError(409, 'REFUSED', error.message);
}

export function dashboardRoutes(
  cluster: Cluster,
  monitor: Monitor,
  attacks: AttackControl | undefined,
): Routes {
  const lab = (): AttackControl => {
    if (attacks) return attacks;
    throw new HttpError(
      403,
      'FORBIDDEN',
      "Attacks need a gateway whose keys folder holds the operator's key.",
    );
  };
  return {
    '/dashboard/state': {
      async GET(exchange) {
        const state = await monitor.state();
        exchange.sendJson({ ...state, attacks: state.isLab ? ((await attacks?.list()) ?? []) : [] });
      },
    },
    '/dashboard/cluster': {
      GET: async (exchange) => exchange.send(200, JSON_TYPE, Buffer.from(formatCluster(cluster))),
    },
    '/dashboard/attack': {
      async POST(exchange) {
        const body = fieldsOf(await exchange.json(), 'The body', ['name']);
        const name = (await lab().list()).find((attack) => attack.name === body.name)?.name;
        if (name === undefined) throw badRequest('`name` must be an attack of the catalogue.');
        const servers = await lab().start(name).catch(refused);
        exchange.sendJson({ servers });
      },
      async DELETE(exchange) {
        await lab().stop().catch(refused);
        exchange.sendJson({});
      },
    },
  };
}
