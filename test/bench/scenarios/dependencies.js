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

/** Serves the first calls of each `window`, up to its capacity, and rejects the rest at once. */
export function quota(time, capacity, window, offset = 0) {
  let [current, used] = [0, 0];
  const hasRoom = () => {
    const index = Math.floor((time.now + offset) / window);
    if (index !== current) [current, used] = [index, 0];
    return used < capacity(time.now) * window;
  };
  return {
    hasRoom,
    receive(call) {
      if (!hasRoom()) return call.reject();
      used++;
      return call.serve();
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

/** Stands still for the last `length` milliseconds of `every` period, and then catches up at once. */
export function pausing(time, length, every) {
  return {
    hasRoom: () => true,
    receive(call) {
      const left = every - (time.now % every);
      call.serve(call.latency + (left < length ? left : 0));
    },
  };
}

/** Workers that take calls in turn, also those whose callers have left. It rejects what finds no place to wait. */
export function pool(time, size, { places = Infinity, timeout = Infinity } = {}) {
  const waiting = [];
  let [taken, busy, work] = [0, 0, 0];
  const take = () => {
    while (busy < dependency.size && taken < waiting.length) {
      const call = waiting[taken];
      waiting[taken++] = undefined;
      busy++;
      work -= call.latency;
      dependency.serve(call);
      time.after(call.latency, () => (busy--, take()));
    }
  };
  const isFull = () => dependency.load >= dependency.size + dependency.places;
  const dependency = {
    size,
    places,
    get busy() {
      return busy;
    },
    get load() {
      return busy + waiting.length - taken;
    },
    serve: (call) => call.serve(),
    hasRoom: () => !isFull() && work / dependency.size <= timeout / 4,
    receive(call) {
      if (isFull()) return call.reject();
      waiting.push(call);
      work += call.latency;
      return take();
    },
  };
  return dependency;
}

/** The height at `x` of the line through `points`, which is level beyond its ends. */
function along(points, x) {
  const index = points.findIndex(([at]) => at > x);
  if (index <= 0) return points.at(index)[1];
  const [[fromX, fromY], [toX, toY]] = [points[index - 1], points[index]];
  return fromY + ((toY - fromY) * (x - fromX)) / (toX - fromX);
}

const SLOWDOWN = [
  [0.8, 1],
  [1, 1.5],
  [1.5, 3],
  [2.5, 10],
];
const ERRORS = [
  [1, 0],
  [1.5, 0.1],
  [2.5, 0.4],
];

/**
 * After the service in codemartial/levee's benchmark. Each replica has 10 workers and 50 places to
 * wait. Answers get slower, and fail, with the load of the last five seconds, and after 30 s at three
 * times its workers it is down for five minutes. Every 15 s it orders the replicas that would be 70 %
 * busy, which take 30 s to come.
 */
export function autoscaled(time, draw, replicas) {
  const workers = pool(time, 10 * replicas, { places: 50 * replicas });
  const state = { load: 0, busy: 0, calmAt: 0, upAt: 0, ordered: replicas };
  const watch = () => {
    state.load += (workers.load / workers.size - state.load) * 0.014;
    state.busy += (workers.busy - state.busy) * 0.014;
    if (state.load < 3) state.calmAt = time.now;
    if (time.now - state.calmAt < 30_000 || time.now < state.upAt) return;
    state.upAt = time.now + 300_000;
    dependency.collapses++;
  };
  const scale = () => {
    const count = (state.ordered = Math.min(8, Math.max(state.ordered, Math.ceil(state.busy / 7))));
    time.after(30_000, () => Object.assign(workers, { size: 10 * count, places: 50 * count }));
  };
  time.after(100, watch, 100);
  time.after(15_000, scale, 15_000);
  workers.serve = (call) =>
    call.serve(
      call.latency * along(SLOWDOWN, state.load),
      call.hasError || draw.next() < along(ERRORS, state.load),
    );
  const dependency = {
    collapses: 0,
    hasRoom: () => workers.load < workers.size,
    receive: (call) => (time.now < state.upAt ? call.reject() : workers.receive(call)),
  };
  return dependency;
}

/** Fails a share of calls that rises with how far those of the last `lag` milliseconds were beyond its capacity. */
export function lagging(time, capacity, draw, lag, most = 0.9) {
  const allowance = new Allowance(time, capacity, 250);
  let [rate, at] = [0, 0];
  return {
    hasRoom: () => allowance.room >= 1,
    receive(call) {
      allowance.spend(1);
      rate = rate * Math.exp((at - time.now) / lag) + 1 / lag;
      at = time.now;
      call.serve(call.latency, draw.next() < Math.min(most, rate / capacity(at) - 1));
    },
  };
}
