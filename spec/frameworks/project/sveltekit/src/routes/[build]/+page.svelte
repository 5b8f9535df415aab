<script>
  import { invalidate } from '$app/navigation';
  import { onMount } from 'svelte';

  let { data } = $props();
  let isHydrated = $state(false);
  onMount(() => (isHydrated = true));
</script>

<h1>{data.user} {data.count}</h1>
{#if isHydrated}
  <button onclick={() => invalidate('/api/visits')}>Reload</button>
{/if}
