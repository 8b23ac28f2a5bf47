import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of src/ that each folder may import. docs/architecture.md gives the reasons. */
const layers = {
  support: [],
  object: ['support'],
  values: ['support', 'object'],
  packet: ['support'],
  fuzz: ['support', 'packet'],
  compile: ['support', 'object'],
  rewrite: ['support', 'object'],
  kernel: ['support', 'object', 'vm'],
  mock: ['api', 'support', 'object', 'values', 'rewrite'],
  runtime: ['api', 'support', 'object', 'values', 'compile', 'rewrite', 'kernel', 'mock', 'packet', 'fuzz'],
  typings: ['api', 'support', 'object', 'values', 'compile', 'rewrite', 'kernel', 'mock', 'runtime'],
  api: ['values'],
  vm: ['support'],
  vitest: ['api', 'typings', 'support', 'object', 'values', 'compile', 'kernel', 'mock', 'runtime', 'packet'],
  cli: ['typings', 'support', 'object', 'values', 'compile', 'kernel', 'runtime', 'vm'],
};

const boundaries = Object.entries(layers).map(([layer, allowed]) => {
  const forbidden = Object.keys(layers).filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    { regex: `^(\\.\\./)+(${forbidden.join('|')})/`, message: `src/${layer} may import only: ${allowed.join(', ')}.` },
  ];
  if (layer !== 'vitest')
    patterns.push({
      regex: '^(vitest|@vitest/)',
      message: 'Only src/vitest imports vitest.',
      allowTypeImports: layer === 'api',
    });
  if (layer !== 'kernel') patterns.push({ regex: '/addon\\.js$', message: 'Only src/kernel imports the addon.' });
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
});

export default defineConfig(
  { ignores: ['dist', 'build', '.scratch', '**/coverage/*.js', '**/*.d.c.ts', '**/*.d.o.ts'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  { files: ['test/**', 'bench/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  boundaries,
);
