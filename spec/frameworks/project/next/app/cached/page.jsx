import { connection } from 'next/server';
import { upstream } from '../../upstream.js';
import { readUser } from '../../users.js';

const cachedFetch = (url, init) => fetch(url, { ...init, next: { revalidate: 3600 } });

export default async function Page() {
  await connection();
  const users = await Promise.all([
    upstream.get('users/wrapped', { fetch: cachedFetch }).json(),
    readUser(`${process.env.UPSTREAM}/users/shared`, { fetch: cachedFetch }),
    upstream
      .extend({ fetch })
      .fetch('users/init', { next: { revalidate: 3600 } })
      .then((response) => response.json()),
    upstream.get('users/direct').json(),
  ]);
  return <h1>{users.map(({ name, count }) => `${name} ${count}`).join(', ')}</h1>;
}
