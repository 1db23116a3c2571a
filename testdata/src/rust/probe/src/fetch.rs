//! Each route takes host=HOST:PORT and path=/x. With post=1 its own request's body goes along, unread.

use crate::message::{Call, Outcome, fields, read_all};
use crate::{answer, sleep};
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use wasip3::http::client;
use wasip3::http::types::{Method, Request, RequestOptions, Response, Scheme};
use wasip3::wit_future;

fn request_for(call: Call) -> Request {
    let (host, path, post) = (call.param("host").to_string(), call.param("path").to_string(), call.has("post"));
    let scheme = if call.has("scheme") { Scheme::Other(call.param("scheme").into()) } else { Scheme::Http };
    let options = RequestOptions::new();
    options.set_first_byte_timeout(call.has("first").then(|| call.number("first") * 1_000_000)).unwrap();
    let (body, trailers) = match post.then(|| call.consume()) {
        Some((body, trailers)) => (Some(body), trailers),
        None => (None, wit_future::new(|| Ok(None)).1),
    };
    let (request, _sent) = Request::new(fields(&[("x-from", "probe")]), body, trailers, Some(options));
    request.set_method(if post { &Method::Post } else { &Method::Get }).unwrap();
    request.set_scheme(Some(&scheme)).unwrap();
    request.set_authority(Some(&host)).unwrap();
    request.set_path_with_query(Some(&path)).unwrap();
    request
}

/// Prints the outcome.
pub async fn fetch(call: Call) -> Outcome {
    let response = match client::send(request_for(call)).await {
        Ok(response) => response,
        Err(code) => return answer(format!("error {code:?}\n")),
    };
    let mut text = format!("status {}\n", response.get_status_code()).into_bytes();
    let (body, trailers) = Response::consume_body(response, wit_future::new(|| Ok(())).1);
    text.extend(read_all(body).await);
    if let Err(code) = trailers.await {
        text.extend(format!("error {code:?}\n").bytes());
    }
    answer(text)
}

/// Answers with the upstream's own response.
pub async fn proxy(call: Call) -> Outcome {
    client::send(request_for(call)).await
}

/// Cancels the request after ms.
pub async fn give_up(call: Call) -> Outcome {
    let mut timer = pin!(sleep(call.number("ms")));
    let mut sending = pin!(client::send(request_for(call)));
    let text = poll_fn(|cx| match sending.as_mut().poll(cx) {
        Poll::Ready(_) => Poll::Ready("answered"),
        Poll::Pending => timer.as_mut().poll(cx).map(|()| "gave up"),
    });
    answer(text.await)
}
