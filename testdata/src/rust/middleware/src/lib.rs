//! Passes a request on, and adds a header to the response. It reads neither body.

use wasi::http::handler;
use wasi::http::types::{ErrorCode, Request, Response};

wit_bindgen::generate!({
    path: "../../../../build/wit-0.3",
    inline: "package runner:guests; world wrapper { include wasi:http/middleware@0.3.2; }",
    generate_all,
});

struct Middleware;

export!(Middleware);

impl exports::wasi::http::handler::Guest for Middleware {
    async fn handle(request: Request) -> Result<Response, ErrorCode> {
        let inner = handler::handle(request).await?;
        let (status, headers) = (inner.get_status_code(), inner.get_headers().clone());
        headers.append("x-middleware", b"passed").unwrap();
        let (body, trailers) = Response::consume_body(inner, wit_future::new(|| Ok(())).1);
        let (outer, _sent) = Response::new(headers, Some(body), trailers);
        outer.set_status_code(status).unwrap();
        Ok(outer)
    }
}
