import { describe, mock, test } from 'node:test';
import { MultiClient } from 'multiclient';
import sinon from 'sinon';
import timerCases from './timer-cases.cjs';

void describe("node:test's fake timers", () => {
  timerCases(test, MultiClient, {
    install: () => mock.timers.enable(),
    advance: (time) => mock.timers.tick(time),
    restore: () => mock.timers.reset(),
  });
});

void describe("sinon's fake timers", () => {
  timerCases(test, MultiClient, {
    install: () => sinon.useFakeTimers(),
    advance: (time) => sinon.clock.tickAsync(time),
    restore: () => sinon.restore(),
  });
});
