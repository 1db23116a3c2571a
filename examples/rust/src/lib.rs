//! A WASI 0.3 handler: a POST is streamed back, and all else is greeted.

use http::{Method, Response};
use wasip3::http::types::{self, ErrorCode};
use wasip3::http_compat::{http_from_wasi_request, http_into_wasi_response};

struct App;

wasip3::http::service::export!(App);

impl wasip3::exports::http::handler::Guest for App {
    async fn handle(request: types::Request) -> Result<types::Response, ErrorCode> {
        let request = http_from_wasi_request(request)?;
        if request.method() == Method::POST {
            return http_into_wasi_response(Response::new(request.into_body()));
        }
        http_into_wasi_response(Response::new(String::from("Hello from Rust!\n")))
    }
}
