import { namesOf, scoreScenario } from './scores.js';

const [WIDTH, LEFT, TOP, PANEL, GAP, LINE, SPACE] = [880, 150, 92, 335, 40, 7, 14];
const COLOURS = [
  '#8b93a1',
  '#d9822b',
  '#b455c2',
  '#3d8bd9',
  '#d14b6a',
  '#2aa7b0',
  '#c9b100',
  '#12805c',
];

const text = (left, top, words, attributes = '') =>
  `<text x="${left}" y="${top}" ${attributes}>${words}</text>`;

const xOf = (panel, share) =>
  (LEFT + panel * (PANEL + GAP) + PANEL * Math.min(1, share)).toFixed(1);

function axis(title, panel, bottom) {
  return [
    text(xOf(panel, 0), TOP - 16, title, 'font-weight="600"'),
    ...[0, 0.25, 0.5, 0.75, 1].flatMap((share) => [
      `<path d="M${xOf(panel, share)} ${TOP - 8}V${bottom}" stroke="#dfe3e9"/>`,
      text(
        xOf(panel, share),
        bottom + 14,
        `${share * 100} %`,
        'text-anchor="middle" fill="#586172"',
      ),
    ]),
  ];
}

function mark({ least, median, most }, panel, top, colour) {
  return [
    `<path d="M${xOf(panel, least)} ${top}H${xOf(panel, most)}" stroke="${colour}" opacity=".5"/>`,
    `<circle cx="${xOf(panel, median)}" cy="${top}" r="3.2" fill="${colour}"/>`,
  ];
}

/** Useful and wasted work in each kind of trouble: a dot for the median run, a line for all. */
export function drawScores(runsOf, subjects, seeds) {
  const names = namesOf('trouble');
  const height = subjects.length * LINE + SPACE;
  const bottom = TOP + names.length * height - SPACE;
  const legend = subjects.map((name, index) => `<tspan fill="${COLOURS[index]}">●</tspan> ${name}`);
  const rows = names.flatMap((name, row) => [
    text(16, TOP + row * height + (height - SPACE) / 2, name),
    ...subjects.flatMap((subject, index) => {
      const { useful, wasted } = scoreScenario(runsOf.get(name), subject);
      const top = TOP + row * height + index * LINE;
      return [useful, wasted].flatMap((figure, panel) => mark(figure, panel, top, COLOURS[index]));
    }),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 26}" font-family="system-ui, sans-serif" font-size="12" fill="#1a1f29">`,
    '<title>Useful and wasted work in each kind of trouble, for each breaker</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      16,
      24,
      `Simulated trouble: the median and range of ${seeds} runs each`,
      'font-size="15" font-weight="600"',
    ),
    text(16, 46, legend.join('    '), 'xml:space="preserve"'),
    ...axis('Useful work (more is better)', 0, bottom),
    ...axis('Wasted calls (fewer is better)', 1, bottom),
    ...rows,
    '</svg>\n',
  ].join('\n');
}
