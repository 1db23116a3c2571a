//! Notes in PostgreSQL, with Spin's SDK: /?TEXT adds one and gives its number, and /NUMBER reads it.

use spin_sdk::http::{IntoResponse, Request};
use spin_sdk::pg::{Connection, ParameterValue};

#[spin_sdk::http_service]
async fn notes(request: Request) -> anyhow::Result<impl IntoResponse> {
    let connection = Connection::open(std::env::var("DATABASE_URL")?).await?;
    let (statement, parameter): (&str, ParameterValue) = match request.uri().query() {
        Some(text) => ("INSERT INTO notes (text) VALUES ($1) RETURNING id::text AS answer", text.to_string().into()),
        None => ("SELECT text AS answer FROM notes WHERE id = $1", request.uri().path()[1..].parse::<i32>()?.into()),
    };
    let rows = connection.query(statement, vec![parameter]).await?.collect().await?;
    Ok(rows.iter().map(|row| format!("{}\n", row.get::<String>("answer").unwrap())).collect::<String>())
}
