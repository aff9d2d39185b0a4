import { cpus } from 'node:os';

export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))];
}

export const median = (values) => quantile(values, 0.5);

const figure = (value) =>
  Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 3 });

/** The median, with the quartiles as its spread. */
export function summary(values, unit) {
  return `${figure(median(values))} ${unit} (${figure(quantile(values, 0.25))}–${figure(quantile(values, 0.75))})`;
}

export function verdict(value, { atMost, atLeast }) {
  if (atMost !== undefined) return `≤ ${atMost}: ${value <= atMost ? 'met' : 'MISSED'}`;
  return atLeast === undefined ? '' : `≥ ${atLeast}: ${value >= atLeast ? 'met' : 'MISSED'}`;
}

export function printTable(title, header, rows) {
  const widths = header.map((_, column) =>
    Math.max(...[header, ...rows].map((row) => String(row[column] ?? '').length)),
  );
  const line = (row) =>
    `| ${widths.map((width, column) => String(row[column] ?? '').padEnd(width)).join(' | ')} |`;
  console.log(
    [
      `\n## ${title}\n`,
      line(header),
      line(widths.map((width) => '-'.repeat(width))),
      ...rows.map(line),
    ].join('\n'),
  );
}

export function printMachine() {
  console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
}
