// What the forms share: one submission at a time, and its outcome in words.

import { explain, needsToken } from "./api.js";
import { enable, isEnabled, show } from "./dom.js";
import { askForToken } from "./unlock.js";

/** A mistake in a form, or a job that failed. Its message is shown as it is. */
export class Mistake extends Error {}

/** Run `work`, and put the sentence that it returns, or its failure, in `output`. */
export async function attempt(button, output, work) {
  if (!isEnabled(button)) return;
  enable(button, false);
  show(output, "", "");
  try {
    show(output, await work(), "");
  } catch (error) {
    show(output, error instanceof Mistake ? error.message : explain(error), "bad");
    if (needsToken(error)) askForToken();
  } finally {
    enable(button, true);
  }
}

export function onSubmit(form, work) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(form.querySelector("button"), form.querySelector("output"), work);
  });
}
