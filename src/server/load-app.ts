// Loads the user's state machine, and checks that it is one.
import type { App } from '../service/app.js';
import { InputError } from '../topology/input-error.js';
import { decodeText } from '../topology/text-file.js';
import { AppReporter } from './app-reporter.js';
import { checkModule } from './check-module.js';
import { loadCode, transpile } from './load-module.js';
import type { Log } from './log.js';

function load(path: string, source: Buffer, globals?: object): App {
  const { apply, query } = loadCode(transpile(decodeText(source), path), path, {}, globals);
  if (typeof apply !== 'function') {
    throw new InputError(
      `${path} is not a state machine. Give it "export function apply(store, operation)".`,
    );
  }
  if (query !== undefined && typeof query !== 'function') {
    throw new InputError(`${path} exports a "query" that is not a function. Make it one, or remove it.`);
  }
  return { apply, query } as App;
}

/** For an app that is new to a cluster. Throws an InputError unless it would run as it is written. */
export function loadApp(path: string, source: Buffer): App {
  checkModule(decodeText(source), path);
  return load(path, source);
}

/**
 * For a server. An app that an earlier release dealt may be one that is now refused; it runs as it always
 * has, with a warning, because the cluster's log must give the same results again.
 */
export function loadDealtApp(path: string, source: Buffer, log: Log): App {
  const reporter = new AppReporter(path, log);
  const app = load(path, source, { console: reporter.console });
  try {
    checkModule(decodeText(source), path);
  } catch (error) {
    log.write(
      'warn',
      `The state machine does not run as written, and would now be refused. ${(error as Error).message}`,
    );
  }
  return reporter.watch(app);
}
