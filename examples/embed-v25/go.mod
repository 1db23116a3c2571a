module github.com/runner/runner/examples/embed-v25

go 1.26.0

replace github.com/runner/runner => ../..

require (
	github.com/klauspost/cpuid/v2 v2.4.2
	github.com/runner/runner v0.0.0
)

require golang.org/x/time v0.16.0 // indirect

require (
	github.com/bytecodealliance/wasmtime-go/v25 v25.0.0
	github.com/gofrs/flock v0.13.2 // indirect
	github.com/zeebo/xxh3 v1.2.0 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	lukechampine.com/blake3 v1.5.2 // indirect
)
