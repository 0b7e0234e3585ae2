// Paths are relative to the repository's root, where .ci/run runs ESLint.

import { createRequire } from "node:module";

// The npm packages are installed under tests, where a plain import from here would not find them.
const require = createRequire(new URL("../../tests/package.json", import.meta.url));
const js = require("@eslint/js");
const globals = require("globals");

export default [
  { ignores: ["**/target"] },
  js.configs.recommended,
  { files: ["src/**/*.js"], languageOptions: { globals: globals.browser } },
  // Scripts and tests run in Node, and pass functions to the browser.
  {
    files: ["{.ci,examples,scripts,tests}/**/*.{js,mjs}"],
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
  {
    rules: {
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "A user's text must stay text: build elements with dom.js.",
        })),
      ],
      "no-restricted-syntax": [
        "error",
        {
          selector: "ImportDeclaration[source.value=/^[.]/]:not([source.value=/[.]m?js$/])",
          message: "A relative import needs its file extension, in browsers and in Node.",
        },
      ],
    },
  },
];
