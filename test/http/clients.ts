import axios from 'axios';
import { guardAxios, guardFetch } from 'nestjs-circuit-breaker';

/** Each gives a function from a URL and `{ method, body, headers, signal }` to a status and a stream. */
export const CLIENTS = {
  fetch(circuit, options) {
    const send = guardFetch(circuit, options);
    return (url, init = {}) => send(url, { duplex: 'half', ...init });
  },
  ...Object.fromEntries(
    ['http', 'fetch'].map((adapter) => [
      `axios over ${adapter}`,
      (circuit, options) => {
        const settings = {
          adapter,
          proxy: false,
          validateStatus: null,
          responseType: 'stream',
        } as const;
        const instance = guardAxios(axios.create(settings), circuit, options);
        return async (url, { body, ...init }: any = {}) => {
          const { status, data } = await instance.request({ url, data: body, ...init });
          return { status, body: data };
        };
      },
    ]),
  ),
};
