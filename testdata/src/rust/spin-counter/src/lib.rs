//! A visit counter, written as the README of Spin's SDK shows.

use spin_sdk::http::{IntoResponse, Request};
use spin_sdk::key_value::Store;

#[spin_sdk::http_service]
async fn count(_: Request) -> anyhow::Result<impl IntoResponse> {
    let store = Store::open_default().await?;
    let visits = store.get_json::<u64>("visits").await?.unwrap_or(0) + 1;
    store.set_json("visits", &visits).await?;
    Ok(format!("{} {visits}\n", spin_sdk::variables::get("word").await?))
}
