// The protocols know participants by number. Operators know them by name.

import { at } from '../base/at.js';
import type { PrimeNotice } from '../prime/config.js';
import type { TransferNotice } from '../transfer/context.js';
import type { Level, Notice } from './contract.js';

export function named(notice: PrimeNotice | TransferNotice, level: Level, names: string[]): Notice {
  if ('leader' in notice) return { ...notice, level, leader: at(names, notice.leader) };
  if ('culprit' in notice) return { ...notice, level, culprit: at(names, notice.culprit) };
  return { ...notice, level };
}
