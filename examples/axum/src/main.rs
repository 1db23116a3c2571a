//! An axum app on WASI 0.2.

use axum::Router;
use axum::body::Body;
use axum::extract::Path;
use axum::routing::{get, post};

#[wstd_axum::http_server]
fn main() -> Router {
    Router::new()
        .route("/", get(async || "Hello from axum!\n"))
        .route("/greet/{name}", get(async |Path(name): Path<String>| format!("Hello, {name}!\n")))
        .route("/echo", post(async |body: Body| body))
}
