import { upstream } from '../upstream.js';
import { readUser } from '../users.js';
import { Profile } from './profile.jsx';

export default async function Page() {
  const full = await upstream.get('users/full').json();
  const lite = await readUser(`${process.env.UPSTREAM}/users/lite`, { fetch });
  return (
    <>
      <h1>{`${full.name} and ${lite.name}`}</h1>
      <Profile />
    </>
  );
}
