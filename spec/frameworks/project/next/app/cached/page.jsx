import { connection } from 'next/server';
import { cachedFetch } from '../../recipe.js'; // The check writes it from the docs.
import { upstream } from '../../upstream.js';
import { readUser } from '../../users.js';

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
