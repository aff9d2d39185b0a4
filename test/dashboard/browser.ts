import { type Browser, type BrowserContext, chromium } from 'playwright-core';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { PATIENCE_MS } from '../support/patience.js';
import { findProgram } from '../support/programs.js';

const executablePath = findProgram('chromium');

export const hasBrowser = executablePath !== undefined;

/** One window for a suite, since it takes longer to open than most tests do to run. Gives a way to open tabs. */
export function useBrowser(...flags: string[]) {
  let browser: Browser;
  let window: BrowserContext;

  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath,
      args: [
        '--disable-background-networking',
        '--disable-component-update',
        '--disable-gpu',
        // No new process for each site. CORS and the headers of a request do not depend on that.
        '--disable-site-isolation-trials',
        '--renderer-process-limit=1',
        ...flags,
      ],
    });
    window = await browser.newContext();
    window.setDefaultTimeout(PATIENCE_MS);
    // The window would close with its last tab.
    await window.newPage();
  });
  afterAll(() => browser.close());

  return async () => {
    const page = await window.newPage();
    onTestFinished(() => page.close());
    return page;
  };
}
