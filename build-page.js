import { readFileSync } from 'node:fs';
import { build } from 'rolldown';

const PAGE = 'lib/dashboard/page';

export const PAGE_MODULE = `${PAGE}.generated.ts`;

/** As strings in a module, the dashboard's page survives bundlers, which leave loose files behind. */
export async function buildPage() {
  const { output } = await build({
    input: `${PAGE}/main.ts`,
    write: false,
    output: { format: 'iife' },
  });
  const parts = {
    SCRIPT: output[0].code,
    STYLE: readFileSync(`${PAGE}/style.css`, 'utf8'),
    BODY: readFileSync(`${PAGE}/body.html`, 'utf8'),
  };
  // Browsers hash inline sources after turning CRLF into LF.
  const lines = Object.entries(parts).map(
    ([name, text]) =>
      `export const ${name}: string = ${JSON.stringify(text.replaceAll('\r\n', '\n'))};\n`,
  );
  return lines.join('');
}
