import js from "@eslint/js";
import globals from "globals";

const html = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "prefer-const": "error",
      "no-restricted-properties": [
        "error",
        ...html.map((property) => ({ property, message: "Users' text stays text." })),
      ],
    },
  },
];
