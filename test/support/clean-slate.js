// Runs before each test file, in a process that other files may have used.
import { vi } from 'vitest';
import { switchOffAsyncContext } from './async-context.js';

switchOffAsyncContext();
// No file may meet the state that another left in the project's modules.
vi.resetModules();
