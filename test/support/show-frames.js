// Preloaded into a server, it shows each frame to a tracer just before TLS hides it: a letter for the
// lane, and the frame, written to nowhere.
import { openSync, writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { SocketChannel } from '#redoubt/net/socket-channel.js';

if (isMainThread) {
  const nowhere = openSync('/dev/zero', 'w');
  const { send } = SocketChannel.prototype;
  SocketChannel.prototype.send = function (frame) {
    if (this.lane !== 'control') writeSync(nowhere, Buffer.concat([Buffer.from(this.lane[0]), frame]));
    send.call(this, frame);
  };
}
