//! What a guest must not do.

use crate::message::{Call, End, Outcome};
use crate::{sleep, stream};
use std::future::poll_fn;
use std::mem::forget;
use std::task::Poll;
use wasip3::http::types::ErrorCode;
use wasip3::wit_future::FuturePayload;
use wasip3::{wit_future, wit_stream};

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
