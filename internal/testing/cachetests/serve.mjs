// Starts the suite's origin on a free loopback port; by itself it would listen everywhere.
import net from 'node:net'

const listen = net.Server.prototype.listen
net.Server.prototype.listen = function () {
  return listen.call(this, 0, '127.0.0.1', () => console.log(`origin http://127.0.0.1:${this.address().port}`))
}
await import('http-cache-tests/server/server.mjs')
