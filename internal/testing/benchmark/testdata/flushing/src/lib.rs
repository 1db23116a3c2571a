//! A greeting on the bare bindings of WASI 0.2, with the call that most guests use to write a body.

use wasip2::http::types::{Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam};

struct App;

wasip2::http::proxy::export!(App);

impl wasip2::exports::http::incoming_handler::Guest for App {
    fn handle(_request: IncomingRequest, out: ResponseOutparam) {
        let response = OutgoingResponse::new(Fields::new());
        let body = response.body().expect("a new response has a body");
        ResponseOutparam::set(out, Ok(response));
        let written = body.write().expect("a new body has a stream").blocking_write_and_flush(b"Hello from Rust!\n");
        if written.is_ok() {
            OutgoingBody::finish(body, None).expect("no length was declared");
        }
    }
}
