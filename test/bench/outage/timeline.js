import { BIN_MS } from './figures.js';
import { DEPENDENCY, TRAFFIC } from './parameters.js';

const [WIDTH, LEFT, RIGHT, TOP, ROW, PLOT] = [880, 190, 20, 78, 74, 58];
const FULL_RATE = TRAFFIC.clients * TRAFFIC.ratePerClient;

const x = (time) => (LEFT + ((WIDTH - LEFT - RIGHT) * time) / TRAFFIC.duration).toFixed(1);
const text = (left, top, words, attributes = '') =>
  `<text x="${left}" y="${top}" ${attributes}>${words}</text>`;

function area(rates, baseline, fill) {
  const steps = rates.map(
    (rate, bin) => `V${(baseline - (PLOT * rate) / FULL_RATE).toFixed(1)}H${x((bin + 1) * BIN_MS)}`,
  );
  return `<path d="M${LEFT} ${baseline}${steps.join('')}V${baseline}Z" fill="${fill}"/>`;
}

function rowOf([name, { received, served, relapses }], index) {
  const baseline = TOP + index * ROW + PLOT;
  return [
    text(16, baseline - 24, name, 'font-weight="600"'),
    area(received, baseline, '#e0565b'),
    area(served, baseline, '#4fb38e'),
    `<path d="M${LEFT} ${baseline}H${WIDTH - RIGHT}" stroke="#8b93a1"/>`,
    ...relapses.map((at) => `<path d="M${x(at)} ${baseline + 1}l5 8h-10z"/>`),
  ];
}

/** One row for each breaker: the calls that reached the dependency, served or not. */
export function drawTimeline(results) {
  const { hangsAt, goesDownAt, returnsAt } = DEPENDENCY;
  const bottom = TOP + results.length * ROW;
  const phases = [
    [0, 'healthy'],
    [hangsAt, 'hangs'],
    [goesDownAt, 'down'],
    [returnsAt, 'back, but cold'],
  ];
  const seconds = Array.from({ length: TRAFFIC.duration / 4000 + 1 }, (_, index) => index * 4);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 26}" font-family="system-ui, sans-serif" font-size="12" fill="#1a1f29">`,
    '<title>Calls reaching a modelled dependency through an outage, for each breaker</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      16,
      24,
      `Calls reaching a modelled dependency (full height: ${FULL_RATE} a second)`,
      'font-size="15" font-weight="600"',
    ),
    text(
      16,
      44,
      '<tspan fill="#4fb38e">■</tspan> served  <tspan fill="#e0565b">■</tspan> not served  ▲ the dependency collapses again',
      'xml:space="preserve"',
    ),
    ...phases.flatMap(([at, name]) => [
      `<path d="M${x(at)} ${TOP - 22}V${bottom}" stroke="#c5cad3" stroke-dasharray="3"/>`,
      text(Number(x(at)) + 5, TOP - 10, name, 'fill="#586172"'),
    ]),
    ...results.flatMap(rowOf),
    ...seconds.map((second) =>
      text(x(second * 1000), bottom + 14, `${second} s`, 'text-anchor="middle" fill="#586172"'),
    ),
    '</svg>\n',
  ].join('\n');
}
