// Runs the docs' recipes as they are printed, on the packed package and the current version of each library. Their
// addresses are replaced by those of servers on loopback. The libraries are installed in a copy of `project/`.
import { expect } from 'chai';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ca } from '../support/certificates.js';
import { ROOT, tempFolder } from '../support/child.js';
import { times } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { pack, run } from '../support/package.js';
import { freePorts, startProgram } from '../support/programs.js';
import { BLOCKS, blockWith, packagesIn, replaced, tableWith } from '../support/recipes.js';
import { answer, bodyOf, byPath, deadUrl, inTurn, ok, serve, serveHttp2 } from '../support/servers.js';

/** Packages whose blocks another check takes from the docs and runs. */
const PACKAGES_RUN_ELSEWHERE = [
  '@tanstack/react-query', // In web.check.ts.
  'react', // In web.check.ts.
  'openai', // In long-llm.check.ts.
];
/** Examples that another check runs, on libraries whose current versions support Node.js 20. */
const EXAMPLES_RUN_ELSEWHERE = [
  'aws-signing.js', // In examples.spec.ts.
  'production-server.js', // In server.spec.ts.
  'shared-quota.js', // In long-quota.check.ts.
  'threads.js', // In examples.spec.ts.
];

const claimed = { pieces: [], examples: [] };

/** A test that is given the block that holds each piece. That claims the block. */
function recipe(title, pieces, test) {
  claimed.pieces.push(...pieces);
  it(title, () => test(...pieces.map(blockWith)));
}

/** A test that is given an example's path in the project. That claims the example. */
function example(name, title, test) {
  claimed.examples.push(name);
  it(`${name} ${title}`, () => test(`./examples/${name}`));
}

describe('a check runs', () => {
  it('every block of the docs that imports or installs a package', () => {
    const unclaimed = BLOCKS.filter(
      ({ code }) => !claimed.pieces.some((piece) => code.includes(piece)),
    ).flatMap(({ page, code }) =>
      packagesIn(code)
        .filter((name) => !PACKAGES_RUN_ELSEWHERE.includes(name))
        .map((name) => `${name} in ${page}`),
    );
    expect(unclaimed, 'blocks that need a recipe() in this file').to.deep.equal([]);
  });

  it('every example that imports a package', () => {
    const folder = join(ROOT, 'docs/examples');
    const importing = readdirSync(folder, { recursive: true }).filter(
      (name) =>
        /\.[cm]?[jt]sx?$/.test(name) && packagesIn(readFileSync(join(folder, name), 'utf8')).length > 0,
    );
    expect(importing).to.have.members([...claimed.examples, ...EXAMPLES_RUN_ELSEWHERE]);
  });
});

describe('with the current libraries,', () => {
  let root, project;

  before(async () => {
    expect(parseInt(process.versions.node), 'the version of Node.js, for these libraries').to.be.at.least(24);
    root = mkdtempSync(join(tmpdir(), 'multiclient-'));
    project = join(root, 'project');
    mkdirSync(join(root, 'tarball'));
    const filter = (path) => !path.endsWith('project/node_modules');
    // The programs of the ecosystem check come along, and this project's package.json takes the place of theirs.
    for (const folder of ['ecosystem', 'recipes'])
      cpSync(join(ROOT, 'spec', folder, 'project'), project, { recursive: true, filter });
    cpSync(join(ROOT, 'docs/examples'), join(project, 'examples'), { recursive: true });
    const quickly = ['--prefer-offline', '--no-audit'];
    const [tarball] = await Promise.all([pack(join(root, 'tarball')), run(project, 'npm', 'ci', ...quickly)]);
    await run(project, 'npm', 'install', '--no-save', ...quickly, tarball);
  });
  after(() => root && rmSync(root, { recursive: true }));

  function write(name, text) {
    mkdirSync(dirname(join(project, name)), { recursive: true });
    writeFileSync(join(project, name), text);
  }

  /** Runs a program in the project, with the project's tools and this Node.js on the path. */
  function attempt(command, args, env = {}) {
    const PATH = [join(project, 'node_modules/.bin'), dirname(process.execPath), process.env.PATH].join(':');
    const options = { cwd: project, timeout: 30_000, env: { ...process.env, PATH, NO_COLOR: '1', ...env } };
    return new Promise((resolve) =>
      execFile(command, args, { ...options, killSignal: 'SIGKILL' }, (error, stdout, stderr) =>
        resolve({ error, stdout, stderr }),
      ),
    );
  }

  /** The output of a program that must succeed, and end by itself. */
  async function outputOf(command, args, env = {}) {
    const { error, stdout, stderr } = await attempt(command, args, env);
    expect(error, stdout + stderr).to.equal(null);
    return stdout;
  }

  const shell = (script, env = {}) => outputOf('bash', ['-e', '-o', 'pipefail', '-c', script], env);

  /** Runs TypeScript that has the names of given.js, and returns what it gives to `report`. */
  async function reportOf(code, url = '') {
    write('recipe.ts', code);
    const output = await outputOf(process.execPath, ['--import=./given.js', 'recipe.ts'], { SITE: url });
    return JSON.parse(output.trim().split('\n').at(-1));
  }

  async function startRedis() {
    const [port] = await freePorts(1);
    const args = ['--port', `${port}`, '--bind', '127.0.0.1', '--save', ''];
    afterTest((await startProgram('redis-server', port, () => args)).stop);
    return port;
  }

  describe('on redis-server,', () => {
    const BULLMQ = 'createProcessor(client, {';
    const onRedis = async (code) =>
      replaced(code, { 'new Redis({': `new Redis({ host: '127.0.0.1', port: ${await startRedis()},` });
    /** Reports how the queue's jobs have ended, once all have. A worker never ends by itself. */
    const reportJobs = (count) => `
      while ((await queue.getJobCountByTypes('completed', 'failed')) < ${count})
        await new Promise((resolve) => setTimeout(resolve, 20));
      const jobs = await queue.getJobs(['completed', 'failed']);
      report(...jobs.sort((one, other) => one.id - other.id));
      process.exit();`;

    recipe(
      "BullMQ's worker refuses a private address for good",
      ['npm install bullmq', BULLMQ],
      async (install, code) => {
        const { dependencies } = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8'));
        expect(dependencies).to.include.keys(packagesIn(install));
        const site = await serve();
        const [job] = await reportOf((await onRedis(code)) + reportJobs(1), site.url);
        expect([job.attemptsMade, site.accepted]).to.deep.equal([1, 0]);
        expect(job.failedReason).to.include('ADDRESS_BLOCKED');
      },
    );

    recipe("BullMQ's worker tries a job again, and takes a job's data", [BULLMQ], async (code) => {
      const site = await serve(byPath({ '/': inTurn(answer(503), ok) }));
      const allowed = replaced(code, {
        'allowAddress: isPublicAddress': "allowAddress: (ip) => ip === '127.0.0.1'",
      });
      const data = { url: `${site.url}/notes`, json: { text: 'hello' }, limitKey: 'tenant-7', cost: 3 };
      const add = `await queue.add('note', ${JSON.stringify(data)});`;
      const [page, note] = await reportOf((await onRedis(allowed)) + add + reportJobs(2), site.url);
      expect(page.attemptsMade).to.equal(2);
      expect(page.returnvalue).to.have.keys('status', 'headers', 'body', 'bodyEncoding', 'stats');
      expect(page.returnvalue).to.include({ status: 200, body: 'ok', bodyEncoding: 'utf8' });
      expect(JSON.parse(note.returnvalue.body)).to.include({ method: 'POST', body: '{"text":"hello"}' });
    });

    recipe("Keyv gives one process's response to the next", ['new KeyvRedis('], async (code) => {
      const site = await serve(answer(200, { 'cache-control': 'max-age=600' }, 'kept'));
      const port = await startRedis();
      // A request gives up on a store that is slow to connect, so the program may have to ask again.
      const program = (options) => `${replaced(code, { 'localhost:6379': `127.0.0.1:${port}` })}
        let response;
        for (let tries = 0; tries < 50 && response?.source !== 'cache'; tries++)
          ({ response } = await shared.get(url, ${options}));
        report(response.source, response.text());
        process.exit();`;
      expect(await reportOf(program('{}'), site.url)).to.deep.equal(['cache', 'kept']);
      const onlyIfCached = "{ headers: { 'cache-control': 'only-if-cached' } }";
      const sent = site.seen.length;
      expect(await reportOf(program(onlyIfCached), site.url)).to.deep.equal(['cache', 'kept']);
      expect(site.seen).to.have.length(sent);
    });

    recipe('two clients keep one rate through ioredis', ['going on without Redis'], async (code) => {
      const [, name] = /const (\w+) = new MultiClient/.exec(code);
      const [requests, interval] = /requests: ([\d_]+), interval: ([\d_]+)/
        .exec(code)
        .slice(1)
        .map((digits) => Number(digits.replaceAll('_', '')));
      const arrivals = [];
      const site = await serve((_request, response) => (arrivals.push(performance.now()), response.end()));
      // A client goes on without a Redis that is slow to connect.
      const redis = `await new Promise((resolve) => {
          const redis = new Redis(${await startRedis()}, '127.0.0.1').once('ready', () => resolve(redis));
        })`;
      write('limited.ts', `${replaced(code, { 'new Redis()': redis })}\nexport default ${name};`);
      // Each copy of the module has a client and a connection of its own, and alone would send its share at once.
      const program = `
          const copies = await Promise.all([import('./limited.ts?1'), import('./limited.ts?2')]);
          const results = await Promise.all(copies.map((copy) => copy.default.all(Array(${requests}).fill(url))));
          report(results.flat().length);
          process.exit();`;
      expect(await reportOf(program, site.url)).to.deep.equal([2 * requests]);
      const spans = times(requests, (index) => arrivals[index + requests] - arrivals[index]);
      expect(Math.min(...spans)).to.be.above(0.9 * interval);
    });
  });

  const serveCookie = () =>
    serve((request, response) =>
      response.setHeader('set-cookie', 'visitor=1').end(request.headers.cookie ?? 'none'),
    );

  recipe(
    "tough-cookie's jar keeps a cookie",
    ['new MultiClient({ cookieJar: new CookieJar()'],
    async (code) => {
      const program = `${code} report(await client.get(url).text(), await client.get(url).text());`;
      expect(await reportOf(program, (await serveCookie()).url)).to.deep.equal(['none', 'visitor=1']);
    },
  );

  recipe(
    "a worker thread uses tough-cookie's jar",
    ['share(lent)', 'shared(workerData.port)'],
    async (main, worker) => {
      write('worker.js', `${worker} await client.get(process.env.SITE);`);
      const program = `process.once('worker', (thread) =>
        thread.on('exit', async () => report(await lent.cookieJar.getCookieString(url))));
      ${main}`;
      expect(await reportOf(program, (await serveCookie()).url)).to.deep.equal(['visitor=1']);
    },
  );

  recipe(
    "undici's Agent carries requests, with its DNS interceptor",
    ['interceptors.dns()'],
    async (code) => {
      const { port } = await serve(byPath({ '/old': answer(307, { location: '/new' }) }));
      const program = `${code} report(await client.post(url, { json: 1 }).json());`;
      const [seen] = await reportOf(program, `http://localhost:${port}/old`);
      expect(seen).to.nested.include({ url: '/new', body: '1', 'headers.host': `localhost:${port}` });
    },
  );

  recipe("undici's MockAgent answers, also through sendThrough", ['new MockAgent()'], async (code) => {
    const site = await serve();
    const mocked = replaced(code, { 'https://api.example': site.url });
    const ask = `report(await asker.get(url + '/user').json(), await asker.get(url).then(() => 'sent', () => 'refused'));`;
    for (const asker of [
      'client',
      "((await import('multiclient/testing')).sendThrough(dispatcher), new MultiClient())",
    ])
      expect(await reportOf(`${mocked} const asker = ${asker}; ${ask}`, site.url)).to.deep.equal([
        { id: 1 },
        'refused',
      ]);
    expect(site.accepted).to.equal(0);
  });

  for (const [title, mock, afterUndo] of [
    [
      'msw sees requests after sendThrough, until it is undone',
      `const { http, HttpResponse } = await import('msw');
      (await import('msw/node')).setupServer(http.get(url, () => HttpResponse.text('mocked'))).listen();`,
      'ok',
    ],
    [
      'nock sees requests with sendThrough and without, since it intercepts sockets',
      "(await import('nock')).default(url).get('/').twice().reply(200, 'mocked');",
      'mocked',
    ],
  ]) {
    recipe(title, ['after(undo)'], async (code) => {
      const program = `${code} ${mock}
        const { test } = await import('node:test');
        const texts = [];
        after(async () => texts.push(await client.get(url).text()));
        test('a request', async () => texts.push(await client.get(url).text()));
        process.on('exit', () => report(...texts));`;
      expect(await reportOf(program, (await serve()).url)).to.deep.equal(['mocked', afterUndo]);
    });
  }

  recipe('prom-client counts responses by origin and status', ['new Histogram('], async (code) => {
    const site = await serve(inTurn(ok, ok, answer(404)));
    const program = `${code} await client.all([url, url, url]);
      report(await (await import('prom-client')).register.metrics());`;
    const [metrics] = await reportOf(program, site.url);
    expect(metrics).to.include(`upstream_seconds_count{origin="${site.url}",outcome="200"} 2\n`);
    expect(metrics).to.include(`upstream_seconds_count{origin="${site.url}",outcome="404"} 1\n`);
    expect(Number(/upstream_seconds_sum.* (.*)/.exec(metrics)[1])).to.be.above(0);
  });

  recipe("axios gets the client's retries and cache", ["adapter: 'fetch'"], async (code) => {
    const site = await serve(inTurn(answer(503), answer(200, { 'cache-control': 'max-age=600' }, '[1]')));
    const program = `const client = globalThis.client.extend({ retry: { delay: 0 }, cache: true });
      ${code} report((await api.get(url)).data, (await api.get(url)).data);`;
    expect([await reportOf(program, site.url), site.seen.length]).to.deep.equal([[[1], [1]], 2]);
  });

  recipe("zod's schema checks a body", ['.json(User)'], async (code) => {
    const [declaration, schema] = /declare const User.*Such as (.*)/.exec(code);
    const site = await serve(
      inTurn(answer(200, {}, '{"name":"Ann","more":1}'), answer(200, {}, '{"name":7}')),
    );
    const program = `${replaced(code, { [declaration]: `import { z } from 'zod'; const User = ${schema};` })}
      report(user, await client.get(url).json(User).catch(({ code, message }) => ({ code, message })));`;
    const [user, error] = await reportOf(program, site.url);
    expect([user, error.code]).to.deep.equal([{ name: 'Ann' }, 'INVALID_BODY']);
    expect(error.message).to.include('name: ');
  });

  recipe('named calls travel as MessagePack', ["from '@msgpack/msgpack'"], async (code) => {
    const [port] = await freePorts(1);
    const program = `${code}
      const types = [];
      const server = (await import('node:http')).createServer(listener).listen(${port}, '127.0.0.1');
      server.on('request', ({ headers }) => types.push(headers['content-type']));
      await new Promise((resolve) => server.on('listening', resolve));
      report(await api.send('ping'), ...types);
      server.close();`;
    expect(await reportOf(program, `http://127.0.0.1:${port}`)).to.deep.equal([
      'pong',
      'application/msgpack',
    ]);
  });

  recipe('curl makes a named call', ['createServer(apiListener(', `-d '{"name":`], async (server, curl) => {
    const address = { 8080: (await freePorts(1))[0] };
    const program = `${replaced(server, address)}
      const { exec } = await import('node:child_process');
      exec(${JSON.stringify(replaced(curl, address))}, (error, output) => (report(error, output), process.exit()));`;
    expect(await reportOf(program)).to.deep.equal([null, /^# (.*)/m.exec(curl)[1]]);
  });

  recipe("jq picks the command's failures for a second run", ["jq -c 'select("], async (code) => {
    const site = await serve(
      byPath({
        '/busy': inTurn(answer(503), ok),
        '/cut': inTurn(answer(200, { 'content-encoding': 'gzip' }, 'junk'), ok),
      }),
    );
    await attempt('bash', ['-c', `multiclient --json ${site.url}/{good,busy,cut} > results.jsonl`]);
    await shell(/^jq .*/m.exec(code)[0]);
    expect(site.seen.map(({ url }) => url)).to.have.members(['/good', '/busy', '/cut', '/busy', '/cut']);
  });

  recipe("a Unix socket like Docker's is asked", ['docker.sock'], async (code) => {
    const socket = join(tempFolder(), 'engine.sock');
    const seen = [];
    const engine = createServer((request, response) => (seen.push(request.url), response.end('[]')));
    await once(engine.listen(socket), 'listening');
    afterTest(() => engine.close());
    await reportOf(
      `${replaced(/^.*docker\.sock.*/m.exec(code)[0], { '/var/run/docker.sock': socket })} report();`,
    );
    expect(seen).to.deep.equal(['/containers/json']);
  });

  recipe(
    "OpenTelemetry's auto-instrumentation traces each exchange, and a failure to connect",
    ['auto-instrumentations-node/register'],
    async (code) => {
      const spans = [];
      const collector = await serve(async (request, response) => {
        const { resourceSpans } = JSON.parse(String(await bodyOf(request)));
        spans.push(
          ...resourceSpans
            .flatMap(({ scopeSpans }) => scopeSpans)
            .filter(({ scope }) => scope.name.endsWith('-undici'))
            .flatMap((scope) => scope.spans),
        );
        response.end('{}');
      });
      const site = await serve(byPath({ '/old': answer(302, { location: '/new' }) }));
      const secure = await serveHttp2(ok);
      write(
        'app.js',
        `import { trace } from '@opentelemetry/api';
      import { MultiClient } from 'multiclient';
      await trace.getTracer('app').startActiveSpan('caller', async (span) => {
        const client = new MultiClient({ http2: true, tls: ${JSON.stringify({ ca })} });
        await client.allSettled(['${site.url}/old', '${secure.url}', '${await deadUrl()}']);
        console.log(span.spanContext().spanId);
        span.end();
      });`,
      );
      const caller = await shell(
        replaced(code, { 'npm install @opentelemetry/auto-instrumentations-node\n': '' }),
        {
          // By default, the SDK asks the metadata servers of several clouds where it is running.
          OTEL_NODE_RESOURCE_DETECTORS: 'none',
          OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
          OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
          OTEL_METRICS_EXPORTER: 'none',
          OTEL_LOGS_EXPORTER: 'none',
        },
      );
      expect(spans.map(({ parentSpanId }) => parentSpanId)).to.deep.equal(times(4, () => caller.trim()));
      const ERROR = 2;
      const answered = spans.filter(({ status }) => status.code !== ERROR);
      expect(secure.seen[0].httpVersion).to.equal('2.0');
      expect(
        [...site.seen, ...secure.seen].map(({ headers }) => headers.traceparent.slice(3, -3)),
      ).to.have.members(answered.map(({ traceId, spanId }) => `${traceId}-${spanId}`));
    },
  );

  recipe(
    "esbuild's ESM bundle runs away from node_modules, and only with the banner",
    ['--banner:js='],
    async (code) => {
      const { url } = await serve();
      write(
        'handler.js',
        `import { MultiClient } from 'multiclient'; console.log(await new MultiClient().get('${url}').text());`,
      );
      const bundle = join(tempFolder(), 'handler.mjs');
      const runBundleOf = async (command) => {
        await shell(command);
        cpSync(join(project, 'dist/handler.mjs'), bundle);
        return attempt(process.execPath, [bundle]);
      };
      expect(await runBundleOf(code)).to.deep.equal({ error: null, stdout: 'ok\n', stderr: '' });
      expect((await runBundleOf(code.replace(/--banner:js=".*"/, ''))).stderr).to.include(
        'Dynamic require of "node:assert" is not supported',
      );
    },
  );

  recipe(
    "SvelteKit's load sends the visitor's cookie to a relative URL",
    ["client.get('/api/user', { fetch })"],
    async (code) => {
      write(
        'sveltekit/src/routes/+page.ts',
        `import { MultiClient } from 'multiclient'; const client = new MultiClient();\n${code}`,
      );
      await shell('cd sveltekit && vite build');
      const [port] = await freePorts(1);
      const env = ['HOST=127.0.0.1', `PORT=${port}`];
      const server = await startProgram('env', port, () => [
        ...env,
        process.execPath,
        join(project, 'sveltekit/build'),
      ]);
      afterTest(() => server.stop('SIGKILL'));
      const page = await fetch(`http://127.0.0.1:${port}`, { headers: { cookie: 'user=ann' } });
      expect(await page.text()).to.include('<h1>ann</h1>');
    },
  );

  it("ky, axios and the client do the same for each of the migration table's calls", async () => {
    const [header, , ...rows] = tableWith('ky.create({ prefix')
      .trim()
      .split('\n')
      .map((row) =>
        row
          .split('|')
          .slice(1, -1)
          .map((cell) => cell.trim()),
      );
    const user = '{"name":"Ann"}';
    /** For each row but the first, the request that must arrive, and the value that the call must give if it has one. */
    const expected = [
      ['GET /v1/users/7', { id: 7 }],
      ['GET /v1/readme', '{"id":7}'],
      ['GET /v1/users?page=2'],
      [`POST /v1/users ${user}`],
      [`PUT /v1/users/7 team ${user}`],
      ['DELETE /v1/users/7'],
      ['POST /v1/photos Holiday'],
      ['GET /v1/slow', 'cancelled'],
      ['GET /v1/gone', 410],
    ];
    expect(header.slice(1)).to.deep.equal(['ky', 'axios', 'Here']);
    for (const column of [1, 2, 3]) {
      const seen = [];
      const site = await serve(async (request, response) => {
        const { method, url, headers } = request;
        const body = String(await bodyOf(request));
        const content = /name="title"\r\n\r\n(\w+)/.exec(body)?.[1] ?? body;
        if (url === '/v1/arrived') return response.end(String(seen.at(-1).endsWith('slow')));
        seen.push([method, url, headers['x-team'], content].filter(Boolean).join(' '));
        if (url !== '/v1/slow') response.writeHead(url === '/v1/gone' ? 410 : 200).end('{"id":7}');
      });
      const [make, ...calls] = rows.map((row) =>
        row[column].replace(/^`(.*)`, then `(.*)`$/, '(await $1)$2').replaceAll('`', ''),
      );
      const program = `import axios from 'axios';
        import ky from 'ky';
        const [user, headers, form, aborter] = [${user}, { 'x-team': 'team' }, new FormData(), new AbortController()];
        const { signal } = aborter;
        form.append('title', 'Holiday');
        async function cancel(call) {
          const ended = call.catch(({ name }) => (/^(Abort|Canceled)Error$/.test(name) ? 'cancelled' : name));
          while (!(await client.get(url + '/arrived').json()));
          aborter.abort();
          return ended;
        }
        const api = ${make};
        const values = [${calls.map((call) => (call.includes('signal') ? `await cancel(${call})` : `await ${call}`)).join()}];
        report(...values.map((value) => (typeof value === 'object' && !value.id ? null : value)));`;
      const values = await reportOf(program, `${site.url}/v1`);
      expect(seen, header[column]).to.deep.equal(expected.map(([request]) => request));
      expect(values, header[column]).to.deep.equal(expected.map(([, value = null]) => value));
    }
  });

  example('testing.js', 'is answered by MockAgent and by msw', async (path) => {
    expect(await outputOf(process.execPath, [path])).to.equal('from MockAgent\nfrom msw\n');
  });

  example('msw-server.js', "serves msw's handlers", async (path) => {
    const program = `import { http, HttpResponse } from 'msw';
      import { serveHandlers } from '${path}';
      const site = await serveHandlers([
        http.post('*/echo', async ({ request }) => HttpResponse.text('got ' + (await request.text()))),
      ]);
      report(await client.post(site.url + '/echo', { body: 'a' }).text(), (await client.get(site.url)).response.status);
      site.close();`;
    expect(await reportOf(program)).to.deep.equal(['got a', 501]);
  });

  example(
    'llm-batch.js',
    'settles the costs of plain and streamed calls of the openai SDK, past a 500',
    async (path) => {
      const complete = async (request, response) => {
        const { messages, stream } = JSON.parse(String(await bodyOf(request)));
        const [message, usage] = [{ content: messages[0].content.toUpperCase() }, { total_tokens: 10 }];
        const events = [{ choices: [{ delta: message }] }, { choices: [], usage }].map((data) =>
          JSON.stringify(data),
        );
        response.setHeader('content-type', stream ? 'text/event-stream' : 'application/json');
        response.end(
          stream
            ? [...events, '[DONE]'].map((data) => `data: ${data}\n\n`).join('')
            : JSON.stringify({ choices: [{ message }], usage }),
        );
      };
      const site = await serve(inTurn(complete, complete, answer(500), complete));
      write('prompts.txt', 'a\nb\nc\n');
      // Two estimates fit, and the 500 keeps one. So a call that was not settled would hold up the last for an hour.
      const limits = { TOKENS: '1100', MAX_TOKENS: '500', INTERVAL: '3600000' };
      const output = await outputOf(process.execPath, [path, 'prompts.txt'], {
        ...limits,
        OPENAI_BASE_URL: site.url,
        OPENAI_API_KEY: 'test',
      });
      expect(output.trim().split('\n')).to.have.members(
        ['a', 'b', 'c'].map((prompt) => JSON.stringify({ prompt, answer: prompt.toUpperCase() })),
      );
      expect(site.seen).to.have.length(4);
    },
  );

  describe("the ecosystem check's programs pass for", () => {
    for (const [what, command, output] of [
      ['msw and nock', 'node --test-reporter=tap mocks.js', '# pass 2\n'],
      ['ky, the openai SDK, zod and valibot', 'node --test-reporter=tap sdks.js', '# pass 6\n'],
      ['vitest', 'vitest run vitest.test.js', '8 passed'],
      ['vitest in jsdom', 'vitest run --environment=jsdom vitest.test.js', '8 passed'],
      ["Metro's resolver", 'node metro.js', 'web.js\nweb.js\nlite.js\nlite.js\n'],
    ])
      it(what, async () => expect(await shell(`exec ${command}`)).to.include(output));
  });
});
