//! What a guest must not do.

use crate::message::{Call, End, Outcome, Writer};
use crate::{sleep, stream};
use std::future::poll_fn;
use std::mem::forget;
use std::task::Poll;
use wasip3::http::types::{ErrorCode, Fields, Response};
use wasip3::wit_future::FuturePayload;
use wasip3::{spawn_local, wit_future, wit_stream};

#[link(wasm_import_module = "$root")]
unsafe extern "C" {
    #[link_name = "[waitable-set-new]"]
    safe fn new_waitable_set() -> u32;
}

pub async fn route(call: Call) -> Outcome {
    match call.path.as_str() {
        "/spin" => loop {
            std::hint::black_box(());
        },
        "/deadlock" => {
            let (_writer, reader) = wit_future::new::<End>(|| Ok(None));
            let _ = reader.await;
        }
        // The bindings would write a default first.
        "/unwritten" => unsafe {
            let raw = <End as FuturePayload>::VTABLE;
            (raw.drop_writable)(((raw.new)() >> 32) as u32)
        },
        "/unfinished" if call.param("how") == "return" => {
            let (mut writer, body, trailers) = Writer::new();
            spawn_local(async move {
                writer.put("partial").await;
                sleep(call.number("ms")).await;
                forget(writer)
            });
            return Ok(Response::new(Fields::new(), Some(body), trailers).0);
        }
        "/unfinished" => {
            return stream(&[], async move |w| {
                w.put("partial").await;
                sleep(call.number("ms")).await;
                if call.param("how") == "trap" {
                    std::process::abort()
                }
                w.end = Err(ErrorCode::InternalError(Some("out of ink".into())));
            });
        }
        "/hog" => forget(std::hint::black_box(vec![1u8; (call.number("mib") as usize) << 20])),
        "/panic" => panic!("on purpose"),
        "/hoard" => loop {
            hoard(call.param("what")).await
        },
        _ => {}
    }
    std::process::abort()
}

async fn hoard(what: &str) {
    match what {
        "streams" => forget(wit_stream::new::<u8>()),
        "sets" => drop(new_waitable_set()),
        _ => {
            let mut timer = Box::pin(sleep(3_600_000));
            let _ = poll_fn(|cx| Poll::Ready(timer.as_mut().poll(cx))).await;
            forget(timer)
        }
    }
}
