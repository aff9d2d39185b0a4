/** How long a test waits for what must come. It ends a test that has failed, and proves nothing. */
export const PATIENCE_MS = 60_000;
