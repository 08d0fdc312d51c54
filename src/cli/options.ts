// Options that several commands share, so that each means the same everywhere.
import { InvalidArgumentError, Option } from 'commander';
import { lastLaunchedKeys } from '../deploy/last-cluster.js';
import { InputError } from '../topology/input-error.js';

const MAX_TIMEOUT_SECONDS = 3600;

export const TOPOLOGY_HELP = 'a topology file, or the name of a shipped one, such as one-site';

export interface ClusterOptions {
  keys?: string;
  site?: string;
}

/** `--keys DIR`. Read it with `keysFolder`. */
export function keysOption(): Option {
  const description = "the cluster's keys (default: the cluster last launched from this folder)";
  return new Option('--keys <dir>', description).env('REDOUBT_KEYS');
}

/** `--site NAME`. */
export function siteOption(): Option {
  return new Option('--site <name>', 'the site to talk to');
}

/** `--timeout SECONDS`. */
export function timeoutOption(): Option {
  const option = new Option('--timeout <seconds>', 'how long a call may take');
  return option.argParser(wholeNumber(1, MAX_TIMEOUT_SECONDS)).default(10);
}

export function keysFolder(options: { keys?: string }): string {
  const folder = options.keys || lastLaunchedKeys();
  if (folder) return folder;
  throw new InputError(
    'No cluster has been launched from this folder. Start one with "redoubt up", ' +
      'or name its keys with --keys DIR or REDOUBT_KEYS.',
  );
}

/** A parser for an option whose value is a whole number. */
export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}
