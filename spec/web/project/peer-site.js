// The server of peer-cases.js, around the site that serves everything else.
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSession } from 'better-sse';

export function peerSite(site) {
  let open = 0;
  const routes = {
    /** Answers a chat completion with its own first message, a byte at a time. */
    async '/chat/completions'(request, response) {
      const { messages } = await json(request);
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      for (const byte of Buffer.from(messages[0].content)) await sleep(1, response.write(Buffer.of(byte)));
      response.end();
    },
    /** Is cut after two events, and goes on for a client that says where it was. */
    async '/session'(request, response) {
      const session = await createSession(request, response, { keepAlive: 5 });
      open++;
      session.on('disconnected', () => open--);
      if (session.lastId) return void session.push({ after: session.lastId }, 'resumed', '3');
      session.push('é😀\nsecond line', 'message', '1').push({ price: 7 }, 'tick', '2');
      setTimeout(() => request.socket.destroy(), 200);
    },
    '/sessions': (_request, response) => response.end(String(open)),
  };
  return (request, response) => (routes[request.url] ?? site)(request, response);
}
