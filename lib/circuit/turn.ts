/**
 * Runs `work` once the present code and the promise callbacks that it set off are done. By then a
 * caller has awaited or subscribed to a result, unless it means to do so much later or never.
 */
export function afterTurn(work: () => void): void {
  // A tick that a promise callback asks for waits until no promise callback is left.
  void Promise.resolve().then(() => {
    process.nextTick(work);
  });
}
