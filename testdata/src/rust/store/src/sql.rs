//! /sqlN/run?store=NAME runs each line of the body and prints its rows or its error. A line is a statement with its
//! parameters after tabs, or one of the words below. With key=keep the connection stays for the instance's next request.

use crate::{Answer, Ask, text};
use std::cell::RefCell;

macro_rules! sql_api {
    ($name:ident, $api:path, |$store:ident| $open:expr, |$c:ident, $sql:ident, $values:ident| $execute:expr, $counts:expr) => {
        pub async fn $name(ask: Ask) -> Answer {
            use api::{Connection, Error, RowResult, Value};
            use $api as api;
            thread_local!(static KEPT: RefCell<Vec<Connection>> = RefCell::default());
            let (mut connections, mut lines) = (KEPT.take(), vec![]);
            for line in String::from_utf8_lossy(&ask.value).lines() {
                if connections.is_empty() || line == "open" {
                    let $store = &ask.store;
                    connections.push($open?);
                }
                let $c = connections.last().unwrap();
                let mut parts = line.split('\t');
                match parts.next().unwrap() {
                    "open" => {}
                    "close" => drop(connections.pop()),
                    "counts" => lines.push(format!("{:?}", $counts)),
                    "sleep" => wasip3::clocks::monotonic_clock::wait_for(3_600_000_000_000).await,
                    "trap" => unreachable!(),
                    $sql => {
                        let $values: Vec<_> = parts
                            .map(|part| match (part.parse(), part.parse(), part.strip_prefix("blob:")) {
                                (Ok(integer), ..) => Value::Integer(integer),
                                (_, Ok(real), _) => Value::Real(real),
                                (.., Some(blob)) => Value::Blob(blob.into()),
                                _ if part == "null" => Value::Null,
                                _ => Value::Text(part.into()),
                            })
                            .collect();
                        let result: Result<(Vec<String>, Vec<RowResult>), Error> = $execute;
                        match result {
                            Ok((_, rows)) if ask.call == "count" => lines.push(rows.len().to_string()),
                            Ok((columns, _)) if ask.call == "columns" => lines.push(columns.join(",")),
                            Ok((_, rows)) => lines.extend(rows.iter().map(|row| format!("{:?}", row.values).replace("Value::", ""))),
                            Err(error) => lines.push(format!("{error:?}")),
                        }
                    }
                }
            }
            if ask.key == "keep" {
                KEPT.set(connections);
            }
            Ok(text(lines.join("\n")))
        }
    };
}

sql_api!(sql2, crate::fermyon::spin::sqlite, |store| Connection::open(store),
    |c, sql, values| c.execute(sql, &values).map(|result| (result.columns, result.rows)), ());
sql_api!(sql3, crate::spin::sqlite3_0_0::sqlite, |store| Connection::open(store),
    |c, sql, values| c.execute(sql, &values).map(|result| (result.columns, result.rows)), (c.last_insert_rowid(), c.changes()));
sql_api!(sql31, crate::spin::sqlite3_1_0::sqlite, |store| Connection::open(store),
    |c, sql, values| c.execute(sql, &values).map(|result| (result.columns, result.rows)), (c.last_insert_rowid(), c.changes()));
sql_api!(sql_async, crate::spin::sqlite3_1_0::sqlite, |store| Connection::open_async(store.clone()).await,
    |c, sql, values| match c.execute_async(sql.into(), values).await {
        Ok((columns, rows, end)) => {
            let rows = rows.collect().await;
            end.await.map(|()| (columns, rows))
        }
        Err(error) => Err(error),
    },
    (c.last_insert_rowid_async().await, c.changes_async().await));
