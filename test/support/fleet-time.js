// Plain JavaScript, so that a child process can load it too.
import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Command, Redis } from 'ioredis';
import { useVirtualTimers } from './virtual-timers.js';

const { setTimeout: realTimeout } = globalThis;
const digest = (script) => createHash('sha1').update(script).digest('hex');

/** The script, with its last argument for the answer of TIME. The user must still be allowed TIME. */
const withClock = (script) => `
local real, milliseconds = redis, tonumber(ARGV[#ARGV])
local function timed(run)
  return function(name, ...)
    local result = run(name, ...)
    if name ~= 'TIME' or result.err then return result end
    return { math.floor(milliseconds / 1000), milliseconds % 1000 * 1000 }
  end
end
local redis = setmetatable({ call = timed(real.call), pcall = timed(real.pcall) }, { __index = real })
return (function() ${script} end)()`;

/**
 * By port, a test of whether that peer is keeping a connection waiting on purpose.
 * @type {Map<number, (localPort: number) => boolean>}
 */
export const withholding = new Map();

function awaitsAnswer({ status, commandQueue, options, stream }) {
  const hasAsked = status === 'ready' ? commandQueue.length > 0 : /^connect(ing)?$/.test(status);
  return hasAsked && !withholding.get(options.port)?.(stream?.localPort);
}

/**
 * One virtual clock for this process and the scripts that it runs on a real Redis. It stands still
 * while an answer or an announcement is on its way, so to the fleet every machine is infinitely fast.
 */
export function useFleetTime(start = Date.now()) {
  const timers = useVirtualTimers(start);
  const { now } = Date;
  const { connect } = Redis.prototype;
  const { toWritable } = Command.prototype;
  const connections = new Set();
  const digests = new Map();
  let mayHaveAnnounced = false;

  Redis.prototype.connect = function (...args) {
    connections.add(this);
    return connect.apply(this, args);
  };

  Command.prototype.toWritable = function (socket) {
    if (!this.name.startsWith('eval')) return toWritable.call(this, socket);
    mayHaveAnnounced = true;
    const [source, ...rest] = this.args;
    const script = this.name === 'eval' ? withClock(source) : (digests.get(source) ?? source);
    if (this.name === 'eval') digests.set(digest(source), digest(script));
    const args = [script, ...rest, String(now())];
    return toWritable.call(Object.create(this, { args: { value: args } }), socket);
  };

  async function untilAnswered() {
    // What one turn reads, the store acts on in the next.
    for (let idle = 0, busy = 0; idle < 3; await nextTurn()) {
      idle = [...connections].some(awaitsAnswer) ? 0 : idle + 1;
      if (idle === 0 && ++busy > 10) await new Promise((resolve) => realTimeout(resolve, 1));
    }
  }

  async function settle() {
    for (await untilAnswered(); mayHaveAnnounced; await untilAnswered()) {
      mayHaveAnnounced = false;
      // The answer comes behind every announcement that the server has made.
      for (const each of connections) {
        if (each.status === 'ready' && each.condition.subscriber) each.ping().catch(String);
      }
    }
  }

  return {
    /** @param {number} milliseconds */
    pass(milliseconds) {
      // A script of another process, or one that was held back, may have run since.
      mayHaveAnnounced = true;
      return timers.pass(milliseconds, settle);
    },
    restore() {
      timers.restore();
      Redis.prototype.connect = connect;
      Command.prototype.toWritable = toWritable;
    },
  };
}
