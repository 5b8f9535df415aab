import { upstream } from '../../../upstream.js';

export const GET = () => upstream.fetch('users/relayed');

export async function POST(request) {
  const { name } = await request.json();
  return Response.json(await upstream.get(`users/${name}`).json());
}
