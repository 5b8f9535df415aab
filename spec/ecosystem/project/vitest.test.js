import { MultiClient } from 'multiclient';
import { test, vi } from 'vitest';
import timerCases from './timer-cases.cjs';

timerCases(test, MultiClient, {
  install: () => vi.useFakeTimers(),
  advance: (time) => vi.advanceTimersByTimeAsync(time),
  restore: () => vi.useRealTimers(),
});
