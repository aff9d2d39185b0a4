import { BIN_MS, idealRates } from './figures.js';
import { LOAD } from './parameters.js';
import { TRIALS } from './trials.js';

const [WIDTH, LEFT, RIGHT, TOP, ROW, PLOT] = [880, 190, 20, 78, 74, 58];

const x = (time, { duration }) => (LEFT + ((WIDTH - LEFT - RIGHT) * time) / duration).toFixed(1);
const text = (left, top, words, attributes = '') =>
  `<text x="${left}" y="${top}" ${attributes}>${words}</text>`;

function steps(rates, baseline, trial) {
  const y = (rate) => (baseline - Math.min(ROW - 8, (PLOT * rate) / LOAD)).toFixed(1);
  const moves = rates.map((rate, bin) => `V${y(rate)}H${x((bin + 1) * BIN_MS, trial)}`);
  return `M${LEFT} ${y(rates[0])}${moves.join('')}`;
}

function rowOf(trial, [name, { usefulWork, wastedCalls, picture }], index) {
  const baseline = TOP + index * ROW + PLOT;
  const area = (rates, fill) =>
    `<path d="${steps(rates, baseline, trial)}V${baseline}H${LEFT}Z" fill="${fill}"/>`;
  const ideal = idealRates(trial).filter((_, at) => at % BIN_MS === BIN_MS / 2);
  const shares = `${usefulWork.toFixed(0)} % useful, ${wastedCalls.toFixed(0)} % wasted`;
  return [
    text(16, baseline - 32, name, 'font-weight="600"'),
    text(16, baseline - 16, shares, 'font-size="11" fill="#586172"'),
    area(picture.received, '#e0565b'),
    area(picture.served, '#4fb38e'),
    `<path d="${steps(ideal, baseline, trial)}" fill="none" stroke="#1a1f29" stroke-dasharray="2"/>`,
    `<path d="M${LEFT} ${baseline}H${WIDTH - RIGHT}" stroke="#8b93a1"/>`,
    ...picture.relapses.map((at) => `<path d="M${x(at, trial)} ${baseline + 1}l5 8h-10z"/>`),
  ];
}

function legendOf(rows) {
  const hasRelapses = rows.some(([, { relapses }]) => relapses > 0);
  return [
    '<tspan fill="#4fb38e">■</tspan> served in time',
    '<tspan fill="#e0565b">■</tspan> wasted',
    '┄ what it could serve',
    ...(hasRelapses ? ['▲ the dependency collapses again'] : []),
  ].join('   ');
}

/** One row for each breaker: the calls that reached the dependency, served or not. */
export function drawTimeline(name, rows) {
  const trial = TRIALS[name];
  const bottom = TOP + rows.length * ROW;
  const seconds = Array.from({ length: trial.duration / 4000 + 1 }, (_, index) => index * 4);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 26}" font-family="system-ui, sans-serif" font-size="12" fill="#1a1f29">`,
    `<title>Calls reaching a modelled dependency through an ${name}, in each breaker's median run</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      16,
      24,
      `Calls reaching a modelled dependency through an ${name} (full height: ${LOAD} a second)`,
      'font-size="15" font-weight="600"',
    ),
    text(16, 44, legendOf(rows), 'xml:space="preserve"'),
    ...trial.phases.flatMap(([at, phase]) => [
      `<path d="M${x(at, trial)} ${TOP - 22}V${bottom}" stroke="#c5cad3" stroke-dasharray="3"/>`,
      text(Number(x(at, trial)) + 5, TOP - 10, phase, 'fill="#586172"'),
    ]),
    ...rows.flatMap((row, index) => rowOf(trial, row, index)),
    ...seconds.map((second) =>
      text(
        x(second * 1000, trial),
        bottom + 14,
        `${second} s`,
        'text-anchor="middle" fill="#586172"',
      ),
    ),
    '</svg>\n',
  ].join('\n');
}
