import { unstable_rethrow } from 'next/navigation';
import { readUser } from '../../users.js';

// While it builds, Next.js throws from this fetch to learn that the page cannot be static. It must get that error back.
const liveFetch = (url, init) => fetch(url, { ...init, cache: 'no-store' });

export default async function Page() {
  const { name, count } = await readUser(`${process.env.UPSTREAM}/users/live`, { fetch: liveFetch }).catch(
    (error) => {
      unstable_rethrow(error);
      throw error;
    },
  );
  return <h1>{`${name} ${count}`}</h1>;
}
