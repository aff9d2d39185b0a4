/** Marks the requests of the page's own buttons. */
export const PAGE_HEADER = 'x-circuit-dashboard';
