import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { noImportCycle } from './test/lint/no-import-cycle.js';

// Each folder of lib/ may import only from the layers below its own.
const LAYERS = [
  ['errors'],
  ['interop', 'options'],
  ['failures'],
  ['circuit'],
  ['calls'],
  ['http', 'nest'],
  ['fleet'],
  ['dashboard', 'health', 'metrics', 'redis'],
];

const oneWayImports = LAYERS.flatMap((layer, level) =>
  layer.map((folder) => {
    const banned = LAYERS.slice(level)
      .flat()
      .filter((other) => other !== folder);
    const regex = `^(\\.\\./)+(${[...banned, 'index', 'circuit-breaker\\.module'].join('|')})(/|\\.js$)`;
    return {
      files: [`lib/${folder}/**`],
      rules: {
        'no-restricted-imports': [
          'error',
          { patterns: [{ regex, message: 'Imports run one way.' }] },
        ],
      },
    };
  }),
);

export default defineConfig(
  globalIgnores(['**/dist', '.bundles', 'reports', '.stryker-tmp', '**/*.generated.ts']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: ['error', 'multi-line'] } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { ignoreRestSiblings: true, argsIgnorePattern: '^_' },
      ],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // Nest declares its plain option objects as classes.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      // Whatever users throw is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  oneWayImports,
  {
    files: ['lib/**/*.ts'],
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: { 'local/no-import-cycle': 'error' },
  },
  {
    // Time and chance come from outside, or the simulation could not drive the protocol.
    files: ['lib/fleet/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        'Date',
        'performance',
        'process',
        'setImmediate',
        'setInterval',
        'setTimeout',
      ],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random' }],
    },
  },
  {
    // Tests carry no annotations, and give the library wrong types on purpose.
    files: ['test/**/*.ts'],
    rules: Object.fromEntries(
      [
        'explicit-function-return-type',
        'no-confusing-void-expression',
        'no-explicit-any',
        'no-non-null-assertion',
        'no-unsafe-argument',
        'no-unsafe-assignment',
        'no-unsafe-call',
        'no-unsafe-member-access',
        'no-unsafe-return',
        'prefer-promise-reject-errors',
        'require-await',
        'restrict-plus-operands',
        'restrict-template-expressions',
        'unbound-method',
      ].map((rule) => [`@typescript-eslint/${rule}`, 'off']),
    ),
  },
  // Compiled by the applications that install the package, not by this project.
  { files: ['test/package/consumer/**/*.ts'], extends: [typescript.configs.disableTypeChecked] },
);
