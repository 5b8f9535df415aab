// Shared by the server and the browser.
import { createClient, retry } from 'multiclient/lite';

const client = createClient({ retry: { delay: 0 } }, [retry]);

export const readUser = (url, options) => client.get(url, options).json();
