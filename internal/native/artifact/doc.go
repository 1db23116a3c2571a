// Package artifact defines the format of compiled code, as the cache stores it. An artifact is laid out as:
//
//	native code of each core module, largest first | link plan | manifest as JSON | its size (4) | magic (4)
//
// [Manifest.Assemble] writes that, and [Read] finds the [Manifest], whose spans locate the rest. A core module has no
// link plan. A component's large core modules may be left out and named as a [Part] instead. Each of those is an
// artifact of its own, which every component that contains the same module shares.
//
// An artifact depends only on its source and its fingerprint, so compiling is reproducible. A change to what it
// holds must raise [Version] or [PartVersion]. This package does not detect damage; package cache does.
//
// The package also lets aot share things with the rest of runner without adding them to its public API: [Loaded] code,
// which an aot.Module owns and [Of] reaches, and the choice of [WithSplitting].
package artifact
