// `redoubt verify`: checks a receipt against `cluster.json`, with no network and no secret.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import type { VerifiedReceipt } from '../../client/types.js';
import { fileProblem, InputError } from '../../topology/input-error.js';
import { keysFolder, keysOption } from '../options.js';
import { print, printableJson, progress } from '../terminal.js';

const MAX_RECEIPT_BYTES = 4 * 1024 * 1024;

interface VerifyFlags {
  keys?: string;
  cluster?: string;
  export?: string;
  json?: boolean;
}

async function readReceipt(path: string): Promise<unknown> {
  const { decodeText, readBoundedFile } = await import('../../topology/text-file.js');
  const advice = 'Give a file that "redoubt put --receipt FILE" wrote, or a write\'s `receipt` as JSON.';
  const text = decodeText(readBoundedFile(path, MAX_RECEIPT_BYTES, advice));
  try {
    const parsed = JSON.parse(text);
    // The gateway's whole response will do as well.
    return parsed?.receipt ?? parsed;
  } catch {
    throw new InputError(`${path} is not JSON. ${advice}`);
  }
}

function exportSeals(folder: string, seals: VerifiedReceipt['seals']): void {
  try {
    mkdirSync(folder, { recursive: true });
    for (const { site, publicKey, signed, signature } of seals) {
      writeFileSync(join(folder, `${site}.pem`), publicKey, { flag: 'wx' });
      writeFileSync(join(folder, `${site}.signed`), signed, { flag: 'wx' });
      writeFileSync(join(folder, `${site}.sig`), signature, { flag: 'wx' });
    }
  } catch (error) {
    throw new InputError(`Cannot export to ${folder}: ${fileProblem(error)}. Give a new folder.`);
  }
  progress(`Each site's key, signed bytes and signature are in ${folder}.`);
}

export function register(program: Command): void {
  program
    .command('verify')
    .description('check a receipt offline, and print what it proves')
    .argument('<receipt>', 'the file that holds it')
    .addOption(keysOption())
    .option('--cluster <file>', "the cluster's cluster.json, in place of --keys")
    .option('--export <dir>', 'write what `openssl dgst -verify` needs into this folder')
    .option('--json', 'print what it proves as JSON')
    .action(async (path: string, flags: VerifyFlags) => {
      const { readCluster, readClusterFile } = await import('../../topology/key-folder.js');
      const { checkReceipt } = await import('../../client/receipts.js');
      const cluster =
        flags.cluster === undefined ? readCluster(keysFolder(flags)) : readClusterFile(flags.cluster);
      const { seals, ...proven } = checkReceipt(cluster, await readReceipt(path));
      if (flags.export !== undefined) exportSeals(flags.export, seals);
      const sites = seals.map(({ site }) => site);
      if (flags.json) {
        print(printableJson({ ...proven, sites }));
        return;
      }
      print(`valid: signed by ${sites.join(', ')}`);
      print(`client     ${proven.client}`);
      print(`revision   ${proven.revision}`);
      print(`operation  ${printableJson(proven.operation, 0)}`);
      print(`result     ${printableJson(proven.result, 0)}`);
    });
}
