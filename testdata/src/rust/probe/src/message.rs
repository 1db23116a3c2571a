use wasip3::http::types::{ErrorCode, Fields, Request, Response};
use wasip3::wit_bindgen::{FutureReader, FutureWriter, StreamReader, StreamResult, StreamWriter};
use wasip3::{wit_future, wit_stream};

pub type Outcome = Result<Response, ErrorCode>;
pub type End = Result<Option<Fields>, ErrorCode>;

pub struct Call {
    pub request: Request,
    pub path: String,
    query: String,
}

impl Call {
    pub fn new(request: Request) -> Self {
        let target = request.get_path_with_query().unwrap();
        let (path, query) = target.split_once('?').unwrap_or((&target, ""));
        Call { request, path: path.into(), query: query.into() }
    }

    /// Returns the value of name in the query, not decoded, or "".
    pub fn param(&self, name: &str) -> &str {
        self.query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).unwrap_or("")
    }

    pub fn has(&self, name: &str) -> bool {
        !self.param(name).is_empty()
    }

    pub fn number(&self, name: &str) -> u64 {
        self.param(name).parse().unwrap_or(0)
    }

    pub fn consume(self) -> (StreamReader<u8>, FutureReader<End>) {
        Request::consume_body(self.request, wit_future::new(|| Ok(())).1)
    }
}

/// The writing side of a body.
pub struct Writer {
    contents: StreamWriter<u8>,
    trailers: FutureWriter<End>,
    pub end: End,
}

impl Writer {
    pub fn new() -> (Self, StreamReader<u8>, FutureReader<End>) {
        let ((contents, body), (trailers, end)) = (wit_stream::new(), wit_future::new(|| Ok(None)));
        (Writer { contents, trailers, end: Ok(None) }, body, end)
    }

    pub async fn put(&mut self, data: impl Into<Vec<u8>>) {
        self.contents.write_all(data.into()).await;
    }

    pub async fn copy(&mut self, mut from: StreamReader<u8>) {
        loop {
            let (result, data) = from.read(Vec::with_capacity(1 << 16)).await;
            self.put(data).await;
            if !matches!(result, StreamResult::Complete(_)) {
                return;
            }
        }
    }

    pub async fn finish(self) {
        drop(self.contents);
        let _ = self.trailers.write(self.end).await;
    }
}

pub async fn read_all(from: StreamReader<u8>) -> Vec<u8> {
    from.collect().await
}

pub fn fields(pairs: &[(&str, &str)]) -> Fields {
    let entries: Vec<_> = pairs.iter().map(|(name, value)| (name.to_string(), value.as_bytes().to_vec())).collect();
    Fields::from_list(&entries).unwrap()
}

pub fn print_fields(label: &str, fields: &Fields) -> Vec<u8> {
    let line = |(name, value): (String, Vec<u8>)| [format!("{label} {name}: ").as_bytes(), &value, b"\n"].concat();
    fields.copy_all().into_iter().flat_map(line).collect()
}
