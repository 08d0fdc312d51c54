// The protocols know participants by number. Operators know them by name.
import type { PrimeNotice } from '../prime/config.js';
import { at } from '../topology/quorum.js';
import type { TransferNotice } from '../transfer/context.js';
import type { Level, Notice } from './host.js';

export function named(notice: PrimeNotice | TransferNotice, level: Level, names: string[]): Notice {
  if ('leader' in notice) return { ...notice, level, leader: at(names, notice.leader) };
  if ('culprit' in notice) return { ...notice, level, culprit: at(names, notice.culprit) };
  return { ...notice, level };
}
