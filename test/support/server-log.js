/** Waits until a server's `output` matches `ready`. If it ends first, the error has its log. */
export function untilLogged(server, output, ready) {
  let log = '';
  return new Promise((resolve, reject) => {
    output.on('data', (text) => ready.test((log += text)) && resolve());
    server.on('error', reject);
    server.on('exit', () => reject(new Error(`${server.spawnfile} ended:\n${log}`)));
  });
}
