//! What Spin's SDK makes of the least that a handler can be.

use spin_sdk::http::{IntoResponse, Request};

#[spin_sdk::http_service]
async fn greet(_: Request) -> impl IntoResponse {
    "Hello from Spin!\n"
}
