const TIMED_CURL = String.raw`curl -w ' %{time_total}s\n'`;

/** What `npm start` prints. The lines are meant to be run in their order. */
export function instructions(shop: string, dependency: string): string {
  return `
Dashboard   ${shop}/circuits
Health      ${shop}/health
Metrics     ${shop}/metrics
Dependency  ${dependency}

Open the payments circuit:
  curl -X POST ${dependency}/mode/failing
  for i in 1 2 3 4; do curl -X POST ${shop}/checkout; echo; done   # three 502s, then a 503
  curl ${shop}/rates    # the fallback answers
  curl ${shop}/health

Let it recover:
  curl -X POST ${dependency}/mode/healthy
  sleep 10; curl -X POST ${shop}/checkout   # the probe fetches its token, charges, and closes the circuit

A deadline of 1.5 s, over three couriers that are asked in turn:
  ${TIMED_CURL} ${shop}/delivery
  curl -X POST ${dependency}/mode/slow   # each takes 0.6 s, well within its timeout
  ${TIMED_CURL} ${shop}/delivery   # a 504 at the deadline, and no courier is blamed
  curl -X POST ${dependency}/mode/healthy

A streamed answer:
  curl -N ${shop}/assistant
  curl -X POST ${dependency}/mode/stalling
  curl -N ${shop}/assistant   # two pieces, a second of silence, and idleTimeout ends it
  curl -X POST ${dependency}/mode/healthy

A background import, from a supplier that serves 20 products a second:
  ${TIMED_CURL} -X POST ${shop}/import
  sleep 5; ${TIMED_CURL} ${shop}/import   # it has found that pace
  ${TIMED_CURL} ${shop}/products/7   # a customer does not wait behind it
  curl -X POST ${dependency}/mode/failing
  for i in 1 2; do sleep 2; ${TIMED_CURL} ${shop}/import; done   # it pauses, and loses nothing
  curl -X POST ${dependency}/mode/healthy
  sleep 12; ${TIMED_CURL} ${shop}/import   # it goes on after a probe

Watch an outage on the dashboard:
  curl -X POST ${shop}/traffic/on
  curl -X POST ${dependency}/mode/flaky     # one call in 20 fails, and rates are retried
  curl -X POST ${dependency}/mode/hanging   # calls time out, and the circuits open
  curl -X POST ${dependency}/mode/healthy   # a probe succeeds, and payments ramp up

Or an overload, with the traffic on:
  curl -X POST ${dependency}/mode/overloaded   # room for 40 of 100 calls a second: the rates circuit limits them
  curl -X POST ${dependency}/mode/healthy      # the limit lifts
`;
}
