/** Importing this adds ebpftest's matchers to vitest, and fits its timeouts and its handling of mocks to ours. */
import { expect } from 'vitest';
import { installCallMatchers } from './call-matchers.js';
import { guardMockFunctions } from './mock-function.js';
import './matcher-types.js';
import { installPacketMatchers } from './packet-matchers.js';
import { excludeOwnTimeFromTimeouts } from './timeouts.js';
import { installValueMatchers } from './value-matchers.js';
import { failTestsWithTheirVm } from './vm-failure.js';

installPacketMatchers(expect);
installValueMatchers(expect);
installCallMatchers();
guardMockFunctions();
excludeOwnTimeFromTimeouts();
failTestsWithTheirVm();
