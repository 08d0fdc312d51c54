// A Compose project under test. It has a name of its own, so cleaning up touches nobody else's containers.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { attempt, run } from './commands.js';

const SHOWN_LOG_LINES = '15';

/** The command that runs Compose. Throws, naming the cause, if this machine cannot run containers. */
export async function findCompose(): Promise<string[]> {
  if (!(await attempt(['docker', '--version'])).ok) {
    throw new Error(
      'These tests need Docker, and there is no "docker" command. Install Docker with Compose.',
    );
  }
  const engine = await attempt(['docker', 'version', '--format', '{{.Server.Version}}']);
  if (!engine.ok) throw new Error(`These tests need a Docker engine, and none answers: ${engine.output}`);
  for (const command of [['docker', 'compose'], ['docker-compose']]) {
    const { ok, stdout } = await attempt([...command, 'version', '--short']);
    if (!ok) continue;
    console.log(`Docker Engine ${engine.stdout.trim()}, Compose ${stdout.trim()}`);
    return command;
  }
  throw new Error('These tests need Compose, and neither "docker compose" nor "docker-compose" runs.');
}

export function docker(...args: string[]): Promise<string> {
  return run(['docker', ...args]);
}

export class Project {
  readonly name = `redoubt-test-${randomBytes(4).toString('hex')}`;
  private readonly command: string[];

  constructor(
    compose: string[],
    readonly folder: string,
  ) {
    this.command = [...compose, '-p', this.name, '-f', join(folder, 'compose.yaml')];
  }

  attempt(...args: string[]) {
    return attempt([...this.command, ...args]);
  }

  compose(...args: string[]): Promise<string> {
    return run([...this.command, ...args]);
  }

  /** For arguments with redirections, to files in the project's folder. */
  inShell(args: string): Promise<string> {
    return run(['sh', '-c', `"$@" ${args}`, 'sh', ...this.command], { cwd: this.folder });
  }

  cli(...args: string[]): Promise<string> {
    return this.compose('run', '--rm', '-T', 'cli', ...args);
  }

  /** What `docker inspect` says of each container, by service. */
  async containers() {
    const ids = await docker('ps', '-aq', '--filter', `label=com.docker.compose.project=${this.name}`);
    const found = JSON.parse(await docker('inspect', ...ids.split('\n')));
    return Object.fromEntries(found.map((one) => [one.Config.Labels['com.docker.compose.service'], one]));
  }

  async showLogs(): Promise<void> {
    console.log((await this.attempt('logs', '--no-color', '--tail', SHOWN_LOG_LINES)).output);
  }

  async remove(): Promise<void> {
    await this.compose('down', '--volumes', '--remove-orphans');
  }
}
