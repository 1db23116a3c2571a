//! /v2, /v3, /v4 and /async run each line of the body on that version of Spin's PostgreSQL interface, and print a line for each
//! row or error. A line is a query with texts after tabs as its parameters, or starts with one of the words below. A connection
//! is opened to $DATABASE_URL if there is none. With ?keep=1 it stays for the instance's next request.
//!
//! /NUMBER looks up one note by its key.

#[allow(dead_code)]
#[path = "../../probe/src/message.rs"]
mod message;

use message::{Call, Outcome, Writer, read_all};
use std::cell::RefCell;
use wasip3::http::types::{Fields, Request, Response};

wit_bindgen::generate!({ path: "../../../../build/wit-postgres", world: "postgres", generate_all });

use fermyon::spin::{postgres as v2, rdbms_types};
use spin::{postgres3_0_0::postgres as v3, postgres4_2_0::postgres as v4};

struct Guest;
wasip3::http::service::export!(Guest);

fn default_address() -> String {
    std::env::var("DATABASE_URL").unwrap_or_default()
}

macro_rules! script {
    ($name:ident, $connection:ty, $types:path, [$($kind:ident),*], |$address:ident, $roots:ident| $open:expr,
     |$c:ident, $sql:ident, $values:ident| $query:expr, $execute:expr) => {
        async fn $name(script: &str, keep: bool) -> Vec<String> {
            use types::{Column, DbValue, Error, ParameterValue};
            use $types as types;
            thread_local!(static KEPT: RefCell<Vec<$connection>> = RefCell::default());
            let (mut connections, mut lines, mut last_row, mut $roots) = (KEPT.take(), vec![], vec![], String::new());
            for line in script.lines() {
                let mut parts = line.split('\t');
                let first = parts.next().unwrap();
                let (word, rest) = first.split_once(' ').unwrap_or((first, ""));
                if word == "roots" {
                    $roots = rest.replace('|', "\n");
                    continue;
                }
                if connections.is_empty() || word == "open" {
                    let $address = if word == "open" && !rest.is_empty() { rest.to_string() } else { default_address() };
                    let opened: Result<$connection, Error> = $open;
                    match opened {
                        Ok(connection) => connections.push(connection),
                        Err(error) => {
                            lines.push(format!("{error:?}"));
                            continue;
                        }
                    }
                }
                let $c = connections.last().unwrap();
                let mut $values: Vec<_> = parts.map(|text| ParameterValue::Str(text.into())).collect();
                let $sql = if ["execute", "again", "columns", "count", "large"].contains(&word) { rest } else { first };
                match word {
                    "open" => continue,
                    "close" => {
                        connections.pop();
                        continue;
                    }
                    "sleep" => {
                        wasip3::clocks::monotonic_clock::wait_for(rest.parse::<u64>().unwrap() * 1_000_000).await;
                        continue;
                    }
                    "trap" => unreachable!(),
                    "execute" => {
                        let affected: Result<u64, Error> = $execute;
                        lines.push(format!("{affected:?}"));
                        continue;
                    }
                    // The parameter is a text of as many bytes as it says.
                    "large" => $values = vec![ParameterValue::Str("x".repeat(line.rsplit('\t').next().unwrap().parse().unwrap()))],
                    // The parameters are the values of the last row.
                    "again" => {
                        $values = std::mem::take(&mut last_row)
                            .into_iter()
                            .map(|value| match value {
                                $(DbValue::$kind(payload) => ParameterValue::$kind(payload),)*
                                _ => ParameterValue::DbNull,
                            })
                            .collect()
                    }
                    _ => {}
                }
                let result: Result<(Vec<Column>, Vec<Vec<DbValue>>), Error> = $query;
                match result {
                    Ok((columns, _)) if word == "columns" => lines.extend(columns.iter().map(|c| format!("{}: {:?}", c.name, c.data_type))),
                    Ok((_, rows)) if word == "count" => lines.push(rows.len().to_string()),
                    Ok((_, mut rows)) => {
                        lines.extend(rows.iter().map(|row| format!("{row:?}")));
                        last_row = rows.pop().unwrap_or_default();
                    }
                    Err(error) => lines.push(format!("{error:?}")),
                }
            }
            if keep {
                KEPT.set(connections);
            }
            lines
        }
    };
}

macro_rules! script4 {
    ($name:ident, $($rest:tt)*) => {
        script!($name, v4::Connection, v4, [Boolean, Int16, Int32, Int64, Floating32, Floating64, Str, Binary, Date, Time, Datetime, Uuid, Jsonb,
            Decimal, RangeInt32, RangeInt64, RangeDecimal, ArrayInt32, ArrayInt64, ArrayDecimal, ArrayStr, Interval], $($rest)*);
    };
}

fn builder(address: &str, roots: &str) -> Result<v4::ConnectionBuilder, v4::Error> {
    let builder = v4::ConnectionBuilder::new(address);
    builder.set_ca_root(roots).map(|()| builder)
}

script!(run2, v2::Connection, rdbms_types, [Boolean, Int16, Int32, Int64, Floating32, Floating64, Str, Binary],
    |address, _roots| v2::Connection::open(&address),
    |c, sql, values| c.query(sql, &values).map(|set| (set.columns, set.rows)), c.execute(sql, &values));
script!(run3, v3::Connection, v3, [Boolean, Int16, Int32, Int64, Floating32, Floating64, Str, Binary, Date, Time, Datetime],
    |address, _roots| v3::Connection::open(&address),
    |c, sql, values| c.query(sql, &values).map(|set| (set.columns, set.rows)), c.execute(sql, &values));
script4!(run4,
    |address, roots| if roots.is_empty() { v4::Connection::open(&address) } else { builder(&address, &roots).and_then(|b| b.build()) },
    |c, sql, values| c.query(sql, &values).map(|set| (set.columns, set.rows)), c.execute(sql, &values));
script4!(run_async,
    |address, roots| match builder(&address, &roots) {
        _ if roots.is_empty() => v4::Connection::open_async(address).await,
        Ok(builder) => builder.build_async().await,
        Err(error) => Err(error),
    },
    |c, sql, values| match c.query_async(sql.into(), values).await {
        Ok((columns, rows, end)) => {
            let rows = rows.collect().await;
            end.await.map(|()| (columns, rows))
        }
        Err(error) => Err(error),
    },
    c.execute_async(sql.into(), values).await);

fn note(key: &str) -> String {
    let connection = v4::Connection::open(&default_address()).unwrap();
    let found = connection.query("SELECT text FROM notes WHERE id = $1", &[v4::ParameterValue::Int32(key.parse().unwrap())]).unwrap();
    let v4::DbValue::Str(text) = &found.rows[0][0] else { unreachable!() };
    format!("{text}\n")
}

impl wasip3::exports::http::handler::Guest for Guest {
    async fn handle(request: Request) -> Outcome {
        let call = Call::new(request);
        let (path, keep) = (call.path.clone(), call.has("keep"));
        let text = if path[1..].starts_with(|c: char| c.is_ascii_digit()) {
            note(&path[1..])
        } else {
            let script = String::from_utf8(read_all(call.consume().0).await).unwrap();
            let lines = match path.as_str() {
                "/v2" => run2(&script, keep).await,
                "/v3" => run3(&script, keep).await,
                "/v4" => run4(&script, keep).await,
                _ => run_async(&script, keep).await,
            };
            ["DbValue::", "DbDataType::", "RangeBoundKind::", "QueryError::", "Error::"].iter().fold(lines.join("\n"), |text, name| text.replace(name, ""))
        };
        let (mut writer, body, end) = Writer::new();
        wasip3::spawn_local(async move {
            writer.put(text).await;
            writer.finish().await;
        });
        Ok(Response::new(Fields::new(), Some(body), end).0)
    }
}
