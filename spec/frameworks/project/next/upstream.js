import { MultiClient } from 'multiclient';

export const upstream = new MultiClient({ prefixUrl: process.env.UPSTREAM, retry: { delay: 0 } });
