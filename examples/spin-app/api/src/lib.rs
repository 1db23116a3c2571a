//! Lists a guestbook's entries, and adds one after the private component has tidied it.

use anyhow::Result;
use spin_sdk::http::{send, Method, Request, Response};
use spin_sdk::sqlite::{Connection, Value};

#[spin_sdk::http_component]
async fn handle(request: Request) -> Result<Response> {
    if request.header("spin-path-info").and_then(|path| path.as_str()) != Some("/entries") {
        return Ok(Response::new(404, "Not found\n"));
    }
    let database = Connection::open_default()?;
    database.execute("CREATE TABLE IF NOT EXISTS entries (text TEXT NOT NULL)", &[])?;

    if *request.method() == Method::Post {
        let tidied: Response = send(Request::post("http://tidy.spin.internal/", request.into_body())).await?;
        if *tidied.status() != 200 {
            return Ok(Response::new(*tidied.status(), tidied.into_body()));
        }
        let text = String::from_utf8(tidied.into_body())?;
        database.execute("INSERT INTO entries VALUES (?)", &[Value::Text(text)])?;
    }

    let found = database.execute("SELECT text FROM entries ORDER BY rowid DESC LIMIT 50", &[])?;
    let entries: Vec<&str> = found.rows.iter().filter_map(|row| row.get(0)).collect();
    let book = serde_json::json!({ "title": spin_sdk::variables::get("title")?, "entries": entries });
    Ok(Response::builder().header("content-type", "application/json").body(book.to_string()).build())
}
