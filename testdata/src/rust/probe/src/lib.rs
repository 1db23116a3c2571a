//! The probe for WASI 0.3: a route for each thing that a test needs a guest to do,
//! named as in probe.c where it does the same. It is a command too.

mod bad;
mod fetch;
mod files;
mod message;

use message::{Call, Outcome, Writer, print_fields, read_all};
use std::sync::atomic::{AtomicU32, Ordering};
use wasip3::cli::{environment, stdin, stdout};
use wasip3::clocks::monotonic_clock;
use wasip3::http::types::{ErrorCode, Fields, Method, Request, Response, Scheme};
use wasip3::sockets::types::{IpAddressFamily, TcpSocket};
use wasip3::{spawn_local, wit_bindgen, wit_future};

struct Probe;

wasip3::http::service::export!(Probe);
wasip3::cli::command::export!(Probe);

impl wasip3::exports::cli::run::Guest for Probe {
    /// Prints its arguments and copies its input. With the argument "fail" it does that.
    async fn run() -> Result<(), ()> {
        let arguments = environment::get_arguments();
        println!("{}", arguments.join(" "));
        stdout::write_via_stream(stdin::read_via_stream().0).await.map_err(drop)?;
        if arguments.iter().any(|argument| argument == "fail") { Err(()) } else { Ok(()) }
    }
}

impl wasip3::exports::http::handler::Guest for Probe {
    async fn handle(request: Request) -> Outcome {
        let call = Call::new(request);
        if call.has("log") {
            eprintln!("falling asleep");
        }
        match call.path.as_str() {
            "/hello" => answer("hello"),
            "/echo" => echo(call),
            "/pass" => {
                let (body, trailers) = call.consume();
                Ok(Response::new(Fields::new(), Some(body), trailers).0)
            }
            "/count-body" => answer(read_all(call.consume().0).await.len().to_string()),
            "/answer-then-work" => later(call, async |call| {
                sleep(call.number("ms")).await;
                eprintln!("background work done");
            }),
            "/answer-then-read" => later(call, async |call| {
                eprintln!("read {} bytes afterwards", read_all(call.consume().0).await.len());
            }),
            "/no-body" => Ok(Response::new(Fields::new(), None, wit_future::new(|| Ok(None)).1).0),
            "/stale-length" => {
                let headers = [("location", "/elsewhere"), ("content-length", "13")];
                let response = match call.has("open") {
                    true => stream(&headers, async move |_| sleep(call.number("ms")).await)?,
                    false => Response::new(message::fields(&headers), None, wit_future::new(|| Ok(None)).1).0,
                };
                response.set_status_code(301).unwrap();
                Ok(response)
            }
            "/large-fields" => {
                let (fields, value) = (message::fields(&[("x", "kept")]), vec![b'x'; call.number("n") as usize]);
                let outcomes = [Fields::from_list(&[("x".into(), value.clone())]).map(drop), Fields::new().append("x", &value), fields.set("x", &[value])];
                answer(format!("{outcomes:?} {}", fields.get("x")[0].len()))
            }
            "/status" => {
                if call.has("trap") {
                    spawn_local(async { std::process::abort() });
                }
                let response = answer(call.param("body").to_string())?;
                response.set_status_code(call.number("code") as u16).unwrap();
                Ok(response)
            }
            "/length" => stream(&[("content-length", call.param("declare"))], async |w| w.put("1234567890").await),
            "/trailers" => stream(&[("trailer", "x-checksum")], async |w| {
                w.put("body").await;
                w.end = Ok(Some(message::fields(&[("x-checksum", "abc")])));
            }),
            "/events" => stream(&[("content-type", "text/event-stream")], async move |w| {
                for i in 0..call.number("n") {
                    w.put(format!("data: {i}\n\n")).await;
                    sleep(call.number("ms")).await;
                }
            }),
            "/zeroes" => stream(&[], async move |w| {
                for _ in 0..call.number("n") / 4000 {
                    w.put([0; 4000]).await;
                }
            }),
            "/sleep" => {
                sleep(call.number("ms")).await;
                answer("awake")
            }
            "/block" => {
                wit_bindgen::block_on(sleep(call.number("ms")));
                answer("unblocked")
            }
            "/print" => {
                stdout::write_via_stream(call.consume().0).await.unwrap();
                answer("printed")
            }
            "/grants" => answer(environment::get_environment().iter().map(|(k, v)| format!("env {k}={v}\n")).collect::<String>()),
            "/socket" => answer(format!("{:?}", TcpSocket::create(IpAddressFamily::Ipv4).err())),
            "/visits" => {
                static VISITS: AtomicU32 = AtomicU32::new(1);
                answer(VISITS.fetch_add(1, Ordering::Relaxed).to_string())
            }
            "/error" => Err(ErrorCode::InternalError(Some("out of coffee".into()))),
            "/fetch" => fetch::fetch(call).await,
            "/proxy" => fetch::proxy(call).await,
            "/give-up" => fetch::give_up(call).await,
            "/files" => files::route(call).await,
            "/trap" | "/spin" | "/deadlock" | "/unwritten" | "/unfinished" | "/hoard" | "/hog" | "/panic" => bad::route(call).await,
            _ => answer(describe(&call.request)),
        }
    }
}

async fn sleep(ms: u64) {
    monotonic_clock::wait_for(ms * 1_000_000).await
}

/// Answers at once, and then runs write.
fn stream(headers: &[(&str, &str)], write: impl AsyncFnOnce(&mut Writer) + 'static) -> Outcome {
    let (mut writer, body, trailers) = Writer::new();
    spawn_local(async move {
        write(&mut writer).await;
        writer.finish().await
    });
    Ok(Response::new(message::fields(headers), Some(body), trailers).0)
}

fn answer(text: impl Into<Vec<u8>> + 'static) -> Outcome {
    stream(&[("content-type", "text/plain")], async |w| w.put(text).await)
}

fn later(call: Call, work: impl AsyncFnOnce(Call) + 'static) -> Outcome {
    spawn_local(async { work(call).await });
    answer("early")
}

/// Unlike /pass, this takes every byte through the guest's memory.
fn echo(call: Call) -> Outcome {
    let (body, trailers) = call.consume();
    stream(&[("content-type", "text/plain")], async |w| {
        w.copy(body).await;
        match trailers.await {
            Ok(Some(trailers)) => w.put(print_fields("trailer", &trailers)).await,
            Ok(None) => {}
            Err(code) => w.end = Err(code),
        }
    })
}

fn describe(request: &Request) -> Vec<u8> {
    let method = match request.get_method() {
        Method::Other(name) => name,
        known => format!("{known:?}").replace("Method::", "").to_uppercase(),
    };
    let scheme = if matches!(request.get_scheme(), Some(Scheme::Https)) { "https" } else { "http" };
    let path = request.get_path_with_query().unwrap();
    let mut text = format!("method {method}\nscheme {scheme}\npath {path}\n").into_bytes();
    text.extend(print_fields("header", &request.get_headers()));
    text
}
