// Speaking a line protocol by hand. Here it is HTTP/1.0, since the demo site knows no other.
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const site = await listen();
const connection = await new MultiClient().connect(site.url, { connectTimeout: 2000 });

await connection.send('GET /item/1 HTTP/1.0\r\n\r\n');
console.log(await connection.readLine());
while (await connection.readLine());
console.log(String(await connection.read(1000)));

await connection.close();
site.close();
