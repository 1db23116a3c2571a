//! A route for each call of the key-value, SQL, socket, variable and logging interfaces:
//! /API/CALL?store=NAME&key=KEY, with the value as the body. An error is a 409.

#[allow(dead_code)]
#[path = "../../probe/src/message.rs"]
mod message;
mod sql;
mod tcp;

use futures_util::future::{join_all, select};
use message::{Call, Outcome, Writer, read_all};
use std::pin::pin;
use wasip3::http::types::{Fields, Request, Response};

wit_bindgen::generate!({ path: "../../../../build/wit-services", world: "services", generate_all });

use fermyon::spin::key_value as spin2;
use spin::key_value::key_value as spin3;
use wasi::logging::logging::{Level, log};
use wasi::{keyvalue0_2_0_draft as draft, keyvalue0_2_0_draft2 as draft2};

struct Guest;
wasip3::http::service::export!(Guest);

struct Failure(String);

impl<E: std::fmt::Debug> From<E> for Failure {
    fn from(error: E) -> Self {
        Failure(format!("{error:?}"))
    }
}

type Answer = Result<Vec<u8>, Failure>;

struct Ask {
    call: String,
    store: String,
    key: String,
    number: i128,
    value: Vec<u8>,
}

impl Ask {
    /// The keys of a batch: the key with each number below `number`.
    fn keys(&self) -> Vec<String> {
        (0..self.number).map(|i| format!("{}{i}", self.key)).collect()
    }

    fn pairs(&self) -> Vec<(String, Vec<u8>)> {
        self.keys().into_iter().map(|key| (key, self.value.clone())).collect()
    }
}

impl wasip3::exports::http::handler::Guest for Guest {
    async fn handle(request: Request) -> Outcome {
        let call = Call::new(request);
        let path = call.path.clone();
        let (api, name) = path[1..].split_once('/').unwrap();
        let (store, key, number) = (call.param("store").into(), call.param("key").into(), call.param("n").parse().unwrap_or(0));
        let ask = Ask { call: name.into(), store, key, number, value: read_all(call.consume().0).await };
        let answer = match api {
            "draft" => first_draft(ask),
            "draft2" => second_draft(ask),
            "spin2" => blocking_spin(ask),
            "spin3" => async_spin(ask).await,
            "sql2" => sql::sql2(ask).await,
            "sql3" => sql::sql3(ask).await,
            "sql31" => sql::sql31(ask).await,
            "sql-async" => sql::sql_async(ask).await,
            "tcp2" => tcp::blocking(ask),
            "tcp3" => tcp::concurrent(ask).await,
            _ => other(ask).await,
        };
        let (mut writer, body, end) = Writer::new();
        let response = Response::new(Fields::new(), Some(body), end).0;
        if answer.is_err() {
            response.set_status_code(409).unwrap();
        }
        wasip3::spawn_local(async move {
            writer.put(answer.unwrap_or_else(|failure| failure.0.into())).await;
            writer.finish().await;
        });
        Ok(response)
    }
}

fn text(value: impl ToString) -> Vec<u8> {
    value.to_string().into()
}

fn or_none(value: Option<Vec<u8>>) -> Vec<u8> {
    value.unwrap_or("none".into())
}

fn ok((): ()) -> Vec<u8> {
    text("ok")
}

/// Answers the calls that all blocking interfaces have.
macro_rules! common_calls {
    ($store:ident, $ask:ident) => {
        match $ask.call.as_str() {
            "get" => return Ok(or_none($store.get(&$ask.key)?)),
            "set" => return Ok(ok($store.set(&$ask.key, &$ask.value)?)),
            "delete" => return Ok(ok($store.delete(&$ask.key)?)),
            "exists" => return Ok(text($store.exists(&$ask.key)?)),
            _ => {}
        }
    };
}

fn first_draft(ask: Ask) -> Answer {
    let bucket = draft::store::open(&ask.store)?;
    common_calls!(bucket, ask);
    Ok(match ask.call.as_str() {
        "increment" => text(draft::atomics::increment(&bucket, &ask.key, ask.number as u64)?),
        "set-many" => ok(draft::batch::set_many(&bucket, &ask.pairs())?),
        "delete-many" => ok(draft::batch::delete_many(&bucket, &ask.keys())?),
        "get-many" => {
            let found = draft::batch::get_many(&bucket, &ask.keys())?;
            found.into_iter().map(|pair| or_none(pair.map(|pair| pair.1))).collect::<Vec<_>>().join(&b',')
        }
        _ => {
            let (mut keys, mut cursor) = (vec![], None);
            loop {
                // With n set, each page comes from a new handle, as it would in a new request.
                let page = if ask.number > 0 { draft::store::open(&ask.store)?.list_keys(cursor)? } else { bucket.list_keys(cursor)? };
                keys.extend(page.keys);
                cursor = page.cursor;
                if cursor.is_none() {
                    break text(keys.join(","));
                }
            }
        }
    })
}

fn second_draft(ask: Ask) -> Answer {
    use draft2::atomics::{Cas, CasError, increment, swap};
    let bucket = draft2::store::open(&ask.store)?;
    common_calls!(bucket, ask);
    Ok(match ask.call.as_str() {
        "increment" => text(increment(&bucket, &ask.key, ask.number as i64)?),
        "set-many" => ok(draft2::batch::set_many(&bucket, &ask.pairs())?),
        "delete-many" => ok(draft2::batch::delete_many(&bucket, &ask.keys())?),
        "get-many" => draft2::batch::get_many(&bucket, &ask.keys())?.into_iter().map(|pair| or_none(pair.1)).collect::<Vec<_>>().join(&b','),
        "page" => text(bucket.list_keys(Some(&ask.key))?.keys.len()),
        // Appends the body. With n set, the key changes once in between.
        "append" => {
            let (mut cas, mut tries) = (Cas::new(&bucket, &ask.key)?, 1);
            if ask.number > 0 {
                bucket.set(&ask.key, b"")?;
            }
            loop {
                let longer = [cas.current()?.unwrap_or_default(), ask.value.clone()].concat();
                match swap(cas, &longer) {
                    Ok(()) => break text(tries),
                    Err(CasError::CasFailed(again)) => (cas, tries) = (again, tries + 1),
                    Err(CasError::StoreError(error)) => return Err(error.into()),
                }
            }
        }
        "hoard" => text((0..ask.number).map(|_| Cas::new(&bucket, &ask.key)).collect::<Result<Vec<_>, _>>()?.len()),
        _ => {
            let (mut keys, mut cursor) = (vec![], None::<String>);
            loop {
                let page = bucket.list_keys(cursor.as_deref())?;
                keys.extend(page.keys);
                cursor = page.cursor;
                if cursor.is_none() {
                    break text(keys.join(","));
                }
            }
        }
    })
}

fn blocking_spin(ask: Ask) -> Answer {
    let store = spin2::Store::open(&ask.store)?;
    common_calls!(store, ask);
    Ok(text(store.get_keys()?.join(",")))
}

async fn async_spin(ask: Ask) -> Answer {
    let store = spin3::Store::open(ask.store.clone()).await?;
    match ask.call.as_str() {
        "get" => Ok(or_none(store.get(ask.key).await?)),
        "set" => Ok(ok(store.set(ask.key, ask.value).await?)),
        "delete" => Ok(ok(store.delete(ask.key).await?)),
        "exists" => Ok(text(store.exists(ask.key).await?)),
        "set-many" => {
            let results = join_all(ask.pairs().into_iter().map(|(key, value)| store.set(key, value))).await;
            Ok(ok(results.into_iter().collect::<Result<(), _>>()?))
        }
        "give-up" => {
            for _ in 0..ask.number {
                select(pin!(store.set(ask.key.clone(), vec![])), pin!(wasip3::clocks::monotonic_clock::wait_for(1_000_000))).await;
            }
            Ok(text("gave up"))
        }
        _ => {
            let (keys, end) = store.get_keys().await;
            let keys = keys.collect().await;
            end.await?;
            Ok(text(keys.join(",")))
        }
    }
}

async fn other(ask: Ask) -> Answer {
    Ok(match ask.call.as_str() {
        "variable2" => text(fermyon::spin::variables::get(&ask.key)?),
        "variable3" => text(spin::variables::variables::get(ask.key).await?),
        "config" => or_none(wasi::config::store::get(&ask.key)?.map(text)),
        _ => {
            let levels = [Level::Trace, Level::Debug, Level::Info, Level::Warn, Level::Error, Level::Critical];
            for level in levels.into_iter().cycle().take(ask.number as usize) {
                log(level, &ask.key, &String::from_utf8_lossy(&ask.value));
            }
            text("logged")
        }
    })
}
