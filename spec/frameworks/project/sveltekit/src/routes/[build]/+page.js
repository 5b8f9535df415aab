import { MultiClient } from 'multiclient';
import { createClient } from 'multiclient/lite';

const CLIENTS = { full: new MultiClient(), lite: createClient({ prefixUrl: '/api' }) };
const URLS = { full: '/api/visits', lite: 'visits' };

export const load = ({ fetch, params: { build } }) => CLIENTS[build].get(URLS[build], { fetch }).json();
