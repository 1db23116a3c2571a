//! Notes in SQLite, with Spin's SDK: a query adds one, and every request lists them all.

use spin_sdk::http::{IntoResponse, Request};
use spin_sdk::sqlite::{Connection, Value};

#[spin_sdk::http_service]
async fn notes(request: Request) -> anyhow::Result<impl IntoResponse> {
    let connection = Connection::open_default().await?;
    if let Some(text) = request.uri().query() {
        connection.execute("INSERT INTO notes(text) VALUES (?)", [Value::text(text)]).await?.result().await?;
    }
    let rows = connection.execute("SELECT id, text FROM notes ORDER BY id", []).await?.collect().await?;
    Ok(rows.iter().map(|row| format!("{}: {}\n", row.get::<i64>(0).unwrap(), row.get::<&str>(1).unwrap())).collect::<String>())
}
