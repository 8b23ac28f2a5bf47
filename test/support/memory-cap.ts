import { afterEach, expect } from 'vitest';

// Node's own limit covers the heap alone, not buffers.
afterEach(() => expect(process.resourceUsage().maxRSS / 1024, 'peak memory in MB').toBeLessThan(512));
