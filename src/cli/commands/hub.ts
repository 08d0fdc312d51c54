// `redoubt hub SITE`: runs the process through which a site's wide-area traffic passes.
import type { Command } from 'commander';
import { registerDevice } from '../node-command.js';

export function register(program: Command): void {
  registerDevice(program, 'hub');
}
