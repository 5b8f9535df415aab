'use client';
import { MultiClient } from 'multiclient';
import { useEffect, useState } from 'react';
import { readUser } from '../users.js';

// This also runs on the server, where there is no page for the base to be relative to.
const client = new MultiClient({ baseUrl: '/' });

export function Profile() {
  const [text, setText] = useState();
  useEffect(() => {
    Promise.all([client.post('api/user', { json: { name: 'posted' } }).json(), readUser('/api/user')]).then(
      (users) => setText(users.map(({ name }) => name).join(' and ')),
      (error) => setText(error.message),
    );
  }, []);
  return text && <output>{text}</output>;
}
