// A WASI 0.2 handler for QuickJS, which is small and has no web APIs.
import types from "wasi:http/types@0.2.12";

/** @param {string} text */
const ascii = (text) => Uint8Array.from(text, (letter) => letter.charCodeAt(0));

export const incomingHandler = {
  /** @type {(request: object, responseOut: object) => void} */
  handle(_request, responseOut) {
    const response = new types.OutgoingResponse(types.Fields.fromList([["content-type", ascii("text/plain")]]));
    const body = response.body();
    types.ResponseOutparam.set(responseOut, { tag: "ok", val: response });
    const stream = body.write();
    stream.blockingWriteAndFlush(ascii("Hello from QuickJS!\n"));
    stream[Symbol.dispose]();
    types.OutgoingBody.finish(body, null);
  },
};
