package main

import "embed"

// templates are the examples that `runner new` copies. Each file is named, since their folders also get a build's output.
//
//go:embed examples/rust/.gitignore examples/rust/README.md examples/rust/runner.toml examples/rust/Cargo.toml examples/rust/src/lib.rs
//go:embed examples/hono/.gitignore examples/hono/README.md examples/hono/runner.toml examples/hono/package.json
//go:embed examples/hono/app.js examples/hono/app.wit
//go:embed examples/typescript/.gitignore examples/typescript/README.md examples/typescript/runner.toml examples/typescript/package.json
//go:embed examples/typescript/tsconfig.json examples/typescript/app.wit examples/typescript/src/*.ts
//go:embed examples/spin-python/.gitignore examples/spin-python/README.md examples/spin-python/runner.toml
//go:embed examples/spin-python/requirements.txt examples/spin-python/app.py
//go:embed examples/go-handler/.gitignore examples/go-handler/README.md examples/go-handler/runner.toml
//go:embed examples/go-handler/go.mod.in examples/go-handler/*.go
var templates embed.FS
