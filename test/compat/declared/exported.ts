// Programs, attack scripts and operators' tools that were written against a release must still compile.
import type * as client from 'current/client/index.js';
import type * as attack from 'current/lab/attack/index.js';
import type { ServerReport } from 'current/server/control-server.js';
import type * as oldClient from 'released/client/index.js';
import type * as oldAttack from 'released/lab/attack/index.js';
import type * as oldControl from 'released/server/control-desk.js';
import type { Fits, Lost, LostNames, Nothing } from './lost.js';

export type Library = [
  Fits<typeof oldClient.connect, typeof client.connect>,
  Fits<typeof oldClient.verifyReceipt, typeof client.verifyReceipt>,
  Nothing<LostNames<oldClient.RedoubtError, client.RedoubtError>>,
  Fits<client.ErrorCode, oldClient.ErrorCode>,
  Fits<oldClient.Client, client.Client>,
  Fits<client.App, oldClient.App>,
  Fits<oldClient.AppContext, client.AppContext>,
  Fits<oldClient.AppReader, client.AppReader>,
  Fits<oldClient.AppStore, client.AppStore>,
  Fits<client.Json, oldClient.Json>,
  Fits<client.Value, oldClient.Value>,
  Nothing<LostNames<oldClient.ConnectOptions, client.ConnectOptions>>,
  Nothing<LostNames<oldClient.ReadOptions, client.ReadOptions>>,
  Nothing<LostNames<oldClient.PageOptions, client.PageOptions>>,
  Nothing<LostNames<oldClient.WriteOptions, client.WriteOptions>>,
  Nothing<LostNames<oldClient.WatchOptions, client.WatchOptions>>,
  Nothing<LostNames<oldClient.Transaction, client.Transaction>>,
  Fits<oldClient.Entry, client.Entry>,
  Fits<oldClient.ListEntry, client.ListEntry>,
  Fits<oldClient.Page, client.Page>,
  Fits<oldClient.WatchEvent, client.WatchEvent>,
  Fits<client.Receipt, oldClient.Receipt>,
  Fits<oldClient.VerifiedReceipt, client.VerifiedReceipt>,
  Nothing<LostNames<oldClient.Written, client.Written>>,
];

export type Attacks = [
  Nothing<LostNames<typeof oldAttack, typeof attack>>,
  Nothing<Lost<oldAttack.Attack, attack.Attack, 'Attack'>>,
  Nothing<Lost<oldAttack.Server, attack.Server, 'Server'>>,
  Nothing<LostNames<oldAttack.Packet, attack.Packet>>,
  Nothing<Lost<oldAttack.Message, attack.Message, 'Message'>>,
  Fits<attack.Message, oldAttack.Message>,
];

/** The control lane speaks JSON. */
export type Control = Nothing<Lost<oldControl.ServerReport, ServerReport, 'ServerReport'>>;
