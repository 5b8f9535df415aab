// The hooks of docs/web.md, which the check copies to recipes.tsx, in a page.
import { QueryClient, QueryClientProvider } from '@tanstack/react-query';
import { useState } from 'react';
import { createRoot } from 'react-dom/client';
import { client, useCounts, useJson } from './recipes.tsx';

function App() {
  const [url, setUrl] = useState('/hang?id=react');
  const { data } = useJson(url);
  return (
    <>
      <output>{`${useCounts().running} running, ${data?.method ?? 'nothing'}`}</output>
      <button onClick={() => setUrl('/echo')}>Next</button>
    </>
  );
}

client.on('cancel', ({ request }) => (document.title = `cancelled ${request.url}`));
createRoot(document.body.appendChild(document.createElement('div'))).render(
  <QueryClientProvider client={new QueryClient()}>
    <App />
  </QueryClientProvider>,
);
