use exports::example::plugins::words::{self, Summary};
use std::{cell::RefCell, collections::HashMap};

wit_bindgen::generate!({ path: "../plugin.wit" });

struct Plugin;
export!(Plugin);

impl Guest for Plugin {
    fn language() -> String {
        "Rust".into()
    }
}

impl words::Guest for Plugin {
    type Tally = Tally;

    fn summarize(text: String) -> Result<Summary, String> {
        let words: Vec<&str> = text.split_whitespace().filter(|word| !is_filler(word)).collect();
        let longest = words.iter().rev().max_by_key(|word| word.len()).ok_or("there are no words")?;
        Ok(Summary { count: words.len() as u32, longest: longest.to_string() })
    }
}

struct Tally(RefCell<HashMap<String, u32>>);

impl words::GuestTally for Tally {
    fn new() -> Self {
        Tally(RefCell::default())
    }

    fn add(&self, word: String) -> u32 {
        *self.0.borrow_mut().entry(word).and_modify(|count| *count += 1).or_insert(1)
    }
}
