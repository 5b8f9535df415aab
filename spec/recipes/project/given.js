// Preloaded: the names that a block of the docs may use without declaring them, and one to report with.
import { MultiClient } from 'multiclient';

globalThis.client = new MultiClient();
globalThis.url = process.env.SITE;
globalThis.report = (...values) => console.log(JSON.stringify(values));
