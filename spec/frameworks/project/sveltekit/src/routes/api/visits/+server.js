import { json } from '@sveltejs/kit';

let count = 0;

export const GET = ({ cookies }) => json({ user: cookies.get('user'), count: ++count });
