//! A WASI 0.3 handler: / greets, and a POST is streamed back.

use http::{Method, Response, StatusCode};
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
        if request.uri().path() != "/" {
            let mut response = Response::new(String::from("Not found\n"));
            *response.status_mut() = StatusCode::NOT_FOUND;
            return http_into_wasi_response(response);
        }
        http_into_wasi_response(Response::new(String::from("Hello from Rust!\n")))
    }
}
