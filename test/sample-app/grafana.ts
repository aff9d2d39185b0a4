// Does with the queries of docs/grafana.json what Grafana would.
import { readFileSync } from 'node:fs';

const dashboard = JSON.parse(readFileSync('docs/grafana.json', 'utf8'));

export const variables: any[] = dashboard.templating.list;
export const targets: any[] = dashboard.panels.flatMap(({ title, targets = [] }) =>
  (targets as object[]).map((target) => ({ title, ...target })),
);
export const queryOf = (title) => targets.find((each) => each.title === title);

/** The windows hold a whole test, so that a share of rates is a share of its counts. */
const BUILT_IN = { __rate_interval: '10m', __range: '10m', __interval: '250ms' };

/** For a regular expression inside a string of PromQL. */
const asPattern = (text) => text.replace(/[$^*{}[\]+?.()|]/g, '\\\\$&');

/** `chosen` has the values of the variables that are not left as the dashboard has them. */
function interpolate(query: string, chosen = {}) {
  return query.replace(/\$\{(\w+)\}|\$(\w+)/g, (_, braced, bare) => {
    const name = braced ?? bare;
    if (name in BUILT_IN) return BUILT_IN[name];
    const { multi, allValue, current } = variables.find((each) => each.name === name);
    const value = chosen[name] ?? current.value;
    if (value === '$__all') return allValue;
    return multi ? `(${[value].flat().map(asPattern).join('|')})` : value;
  });
}

export function grafanaOn(prometheus) {
  const start = String(Math.floor(Date.now() / 1000));
  const instant = async (expr, chosen = {}) =>
    (await prometheus('query', { query: interpolate(expr, chosen) })).result;

  return {
    instant,

    async range(expr) {
      const span = { start, end: String(Date.now() / 1000), step: BUILT_IN.__interval };
      return (await prometheus('query_range', { query: interpolate(expr), ...span })).result;
    },

    /** A panel's present values, by their legends. */
    async panel(title, chosen = {}): Promise<Record<string, number>> {
      const { expr, legendFormat = 'value' } = queryOf(title);
      return Object.fromEntries(
        (await instant(expr, chosen)).map(({ metric, value }) => [
          legendFormat.replace(/\{\{(\w+)\}\}/g, (_, label) => metric[label]),
          Number(value[1]),
        ]),
      );
    },

    choices({ query }, chosen = {}) {
      const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(interpolate(query, chosen))!;
      return prometheus(`label/${label}/values`, { 'match[]': selector });
    },
  };
}
