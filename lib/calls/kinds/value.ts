import type { Kind } from './kind.js';

/** The call is over when the method returns. */
export const value: Kind = {
  serves: ['sync'],
  rank: 0,
  throws: true,
  follow(call, result) {
    call.returned(result);
    return result;
  },
  fail(call) {
    const answer = call.recover(false);
    if (answer.isError) throw answer.value;
    return answer.value;
  },
};
