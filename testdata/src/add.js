// The benchmark's plugin. It imports nothing, because the peer has no way to be given a host function.

/** @param {number} a @param {number} b @returns {number} */
export const add = (a, b) => a + b;
