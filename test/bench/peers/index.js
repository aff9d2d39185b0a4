// Loaded on demand, so that a subject's process holds no other subject's code.
export const loadCockatiel = () => import('cockatiel');
export const loadOpossum = async () => (await import('opossum')).default;
export const loadAutocannon = async () => (await import('autocannon')).default;
export const loadPLimit = async () => (await import('p-limit')).default;
export const loadPg = async () => (await import('pg')).default;
