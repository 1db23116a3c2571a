//! A function for each thing that a Go program can do with a plugin.

use exports::test::plugin::api::{self, Counter as OwnCounter, File, Problem};
use futures_util::future::join;
use std::cell::{Cell, RefCell};
use test::plugin::host;
use wit_bindgen::{FutureReader, StreamReader, StreamResult, StreamWriter, spawn_local};

wit_bindgen::generate!({ path: "plugin.wit" });

struct Plugin;
export!(Plugin);

thread_local! {
    static CALLS: Cell<u32> = const { Cell::new(0) };
    static LIVE_COUNTERS: Cell<u32> = const { Cell::new(0) };
    static KEPT: RefCell<Vec<File>> = const { RefCell::new(Vec::new()) };
    static SUBSCRIBER: RefCell<Option<StreamWriter<u8>>> = const { RefCell::new(None) };
}

#[inline(never)]
fn fail_on_purpose() {
    panic!("on purpose")
}

fn spin() {
    loop {
        std::hint::black_box(());
    }
}

impl Guest for Plugin {
    fn add(a: u32, b: u32) -> u32 {
        a.wrapping_add(b)
    }

    fn next() -> u32 {
        CALLS.replace(CALLS.get() + 1) + 1
    }

    fn call_back() {
        notify()
    }

    fn crash() {
        fail_on_purpose()
    }

    fn spin() {
        spin()
    }

    fn nap(ms: u32) {
        std::thread::sleep(std::time::Duration::from_millis(ms.into()))
    }

    fn zeroes(size: u32) -> Vec<u8> {
        vec![0; size as usize]
    }

    fn print(text: String) {
        eprint!("{text}")
    }

    fn variable(name: String) -> Option<String> {
        std::env::var(name).ok()
    }

    fn read_file(path: String) -> Result<String, String> {
        std::fs::read_to_string(path).map_err(|error| error.to_string())
    }
}

struct Counter(Cell<u32>);

impl api::GuestCounter for Counter {
    fn new(start: u32) -> Self {
        LIVE_COUNTERS.set(LIVE_COUNTERS.get() + 1);
        Counter(Cell::new(start))
    }

    fn add(&self, n: u32) -> u32 {
        self.0.replace(self.0.get() + n) + n
    }

    fn finish(it: OwnCounter) -> u32 {
        it.get::<Counter>().0.get()
    }

    fn absorb(&self, other: OwnCounter) {
        self.add(Self::finish(other));
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        LIVE_COUNTERS.set(LIVE_COUNTERS.get() - 1);
    }
}

struct Token;

impl api::GuestToken for Token {
    fn new() -> Self {
        Token
    }
}

/// Returns the next bytes of a stream, or nothing at its end.
async fn next_chunk(data: &mut StreamReader<u8>) -> Option<Vec<u8>> {
    let (result, chunk) = data.read(Vec::with_capacity(1 << 16)).await;
    (result != StreamResult::Dropped || !chunk.is_empty()).then_some(chunk)
}

fn write_and(then: fn()) -> StreamReader<u8> {
    let (mut writer, reader) = wit_stream::new();
    spawn_local(async move {
        writer.write_all(b"abc".to_vec()).await;
        host::slow(0).await;
        then();
    });
    reader
}

impl api::Guest for Plugin {
    type Counter = Counter;
    type Token = Token;

    fn live_counters() -> u32 {
        LIVE_COUNTERS.get()
    }

    fn keep(it: File) {
        KEPT.with_borrow_mut(|kept| kept.push(it))
    }

    fn give_back() -> Option<File> {
        KEPT.with_borrow_mut(Vec::pop)
    }

    fn name_of(it: &File) -> String {
        it.name()
    }

    fn open_and_drop(name: String) -> String {
        File::new(&name).name()
    }

    fn ask(key: String) -> Result<String, Problem> {
        host::lookup(&key)
    }

    fn ask_parse(text: String) -> Result<u32, String> {
        host::parse(&text)
    }

    async fn ask_both(a: u32, b: u32) -> u32 {
        let (a, b) = join(host::slow(a), host::slow(b)).await;
        a + b
    }

    async fn upper(mut data: StreamReader<u8>) -> StreamReader<u8> {
        let (mut writer, reader) = wit_stream::new();
        spawn_local(async move {
            while let Some(chunk) = next_chunk(&mut data).await {
                if !writer.write_all(chunk.to_ascii_uppercase()).await.is_empty() {
                    break;
                }
            }
        });
        reader
    }

    fn pass(data: StreamReader<u8>) -> StreamReader<u8> {
        data
    }

    async fn count(mut data: StreamReader<u8>) -> u64 {
        let mut size = 0;
        while let Some(chunk) = next_chunk(&mut data).await {
            size += chunk.len() as u64;
        }
        size
    }

    async fn send(size: u32) -> u64 {
        let (mut writer, reader) = wit_stream::new();
        let write = async move {
            writer.write_all(vec![1; size as usize]).await;
        };
        join(host::consume(reader), write).await.0
    }

    async fn receive() -> u64 {
        Self::count(host::produce()).await
    }

    async fn write_and_trap() -> StreamReader<u8> {
        write_and(fail_on_purpose)
    }

    async fn write_and_spin() -> StreamReader<u8> {
        write_and(spin)
    }

    fn subscribe() -> StreamReader<u8> {
        let (writer, reader) = wit_stream::new();
        SUBSCRIBER.set(Some(writer));
        reader
    }

    async fn publish(data: Vec<u8>) {
        let mut writer = SUBSCRIBER.take().unwrap();
        writer.write_all(data).await;
        SUBSCRIBER.set(Some(writer));
    }

    fn promise() -> FutureReader<u32> {
        wit_future::new(|| 0).1
    }

    fn numbers() -> StreamReader<u32> {
        wit_stream::new().1
    }
}
