// Command benchmark measures runner beside its peers. scripts/benchmark.sh installs those, builds the guests and runs
// it from the repository's root.
//
// It runs groups of measurements, which main.go lists. A group starts its own servers, stops them again, and returns
// rows. A row has runner's samples, those of what it is compared with, and a target for their ratio. "The peer" is
// `wasmtime serve`. The rows are printed as a table, and -write puts the main ones in docs/performance.md.
//
// The two sides of a row are sampled in turn and compared pair by pair, so that a noisy minute affects both. Answers
// are checked, and a wrong one ends the benchmark, so that a server cannot look fast by failing. A missed target is
// only reported. Every cache and file is made in one temporary folder, which is removed at the end.
package main
