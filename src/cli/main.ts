#!/usr/bin/env node
// The `redoubt` command. Every server process starts here too, so a command's file stays light and
// loads what it needs inside its action.
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { requireExactText } from './exact-text.js';
import { exitSoon, reportFailure } from './exit.js';

/** Files in commands/, in the order that the help lists them. */
const COMMANDS: string[] = [
  // Running a cluster
  'up',
  'status',
  'keygen',
  'compose',
  'server',
  'hub',
  'forwarder',
  // Using it
  'put',
  'get',
  'delete',
  'list',
  'watch',
  'invoke',
  'query',
  'verify',
  'gateway',
  // Attacking and measuring it
  'demo',
  'attack',
  'measure',
  'simulate',
];

async function buildProgram(): Promise<Command> {
  const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const program = new Command('redoubt')
    .description(manifest.description)
    .version(manifest.version)
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();
  const modules: { register(program: Command): void }[] = await Promise.all(
    COMMANDS.map((name) => import(`./commands/${name}.js`)),
  );
  for (const { register } of modules) register(program);
  return program;
}

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

// A closed terminal must not keep a command from cleaning up.
process.stderr.on('error', () => {});

try {
  requireExactText();
  const program = await buildProgram();
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
exitSoon();
