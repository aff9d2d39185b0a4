// Models of a dependency. `receive(call)` ends in `call.serve()`, in `call.reject()` or in nothing.
// `hasRoom()` is for the client that knows: whether a call sent now would be served, and harm none.
// Capacities are functions of the time, in calls a millisecond.

/** Room for work, which builds up at the present capacity to `depth` milliseconds' worth. */
class Allowance {
  #room = Infinity;
  #at = 0;

  constructor(time, capacity, depth) {
    Object.assign(this, { time, capacity, depth });
  }

  get room() {
    const { now } = this.time;
    const capacity = this.capacity(now);
    // Even a small dependency has a few workers.
    const most = Math.max(4, capacity * this.depth);
    this.#room = Math.min(most, this.#room + capacity * (now - this.#at));
    this.#at = now;
    return this.#room;
  }

  spend(amount) {
    this.#room = Math.max(0, this.room - amount);
  }
}

/** Serves any load, except while `isOut()`: then it refuses connections, or `hangs`. */
export function switched(isOut, { hangs = false } = {}) {
  return {
    hasRoom: (call) => !isOut(call),
    receive(call) {
      if (!isOut(call)) call.serve();
      else if (!hangs) call.reject();
    },
  };
}

/** First in, first out, without end, and callers who have left are served all the same. */
export function queueing(time, capacity, { latency, timeout }) {
  const allowance = new Allowance(time, capacity, latency);
  const waiting = [];
  let served = 0;
  const work = () => {
    for (; served < waiting.length && allowance.room >= 1; served++) {
      allowance.spend(1);
      waiting[served].serve();
      waiting[served] = undefined;
    }
    if (served < waiting.length) time.after(1, work);
  };
  return {
    hasRoom: () =>
      waiting.length - served + 1 - allowance.room <= (capacity(time.now) * timeout) / 4,
    receive(call) {
      if (waiting.push(call) === served + 1) work();
    },
  };
}

/** Rejects at once what is beyond its capacity, and each rejection costs `cost` of a call. */
export function throttling(time, capacity, { depth, cost }) {
  const allowance = new Allowance(time, capacity, depth);
  const hasRoom = () => allowance.room >= 1;
  return {
    hasRoom,
    receive(call) {
      const isServed = hasRoom();
      allowance.spend(isServed ? 1 : cost);
      if (isServed) call.serve();
      else call.reject();
    },
  };
}

/**
 * Down from `start` until `returnsAt`, then cold. It rejects what is beyond its capacity, and when a
 * second brings `tolerance` times that, it is down for `collapse` and starts cold again.
 */
export function restarting(time, { start, returnsAt, cold, warm, warmUp, tolerance, collapse }) {
  let upSince = returnsAt;
  const capacity = (now) => cold + (warm - cold) * Math.min(1, Math.max(0, now - upSince) / warmUp);
  const front = throttling(time, capacity, { depth: 250, cost: 0 });
  const lastSecond = [];
  const dependency = {
    collapses: 0,
    hasRoom: () => time.now < start || (time.now >= upSince && front.hasRoom()),
    receive(call) {
      const { now } = time;
      if (now < start) return call.serve();
      if (now < upSince) return call.reject();
      while (lastSecond[0] <= now - 1000) lastSecond.shift();
      // A handful of calls brings nothing down.
      if (lastSecond.push(now) <= 5 + tolerance * capacity(now) * 1000) return front.receive(call);
      dependency.collapses++;
      upSince = now + collapse;
      return call.reject();
    },
  };
  return dependency;
}
