import isFiller from "is-filler";

class Tally {
  #counts = new Map();

  /** @param {string} word @returns {number} */
  add(word) {
    this.#counts.set(word, (this.#counts.get(word) ?? 0) + 1);
    return this.#counts.get(word);
  }
}

/** @param {string} text @returns {{count: number, longest: string}} */
function summarize(text) {
  const words = text.split(/\s+/).filter((word) => word && !isFiller(word));
  if (words.length === 0) throw "there are no words"; // What is thrown becomes the result's err.
  return { count: words.length, longest: words.reduce((a, b) => (b.length > a.length ? b : a)) };
}

export const words = { summarize, Tally };

export const language = () => "JavaScript";
