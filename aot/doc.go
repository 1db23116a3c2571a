// Package aot compiles WebAssembly ahead of time and loads the result.
//
// An [Engine] turns a source, which is a component or a core module, into an artifact of native code, and an artifact
// into a [Module]. It knows no cache. A [Loader] joins an engine to a [cache.Store], and is what most programs use.
// Both are safe for concurrent use. The caller owns each Module that it gets, and closes it when nothing runs it any more.
// A program that makes many engines closes each of those too.
//
// # How a file is loaded
//
// A loader hashes the file, and takes the code from the first of these that has it:
//
//  1. A module with the same content that is still open. Its code is shared, and is freed when the last one closes.
//  2. The store.
//  3. The remote cache, if [LoaderOptions.Remote] is set.
//  4. The compiler, unless [LoaderOptions.RequireCached] is set.
//
// What comes from the last two is put in the store, under the entry's lock, so that processes which miss together
// compile once. A damaged entry counts as a miss. A store that cannot be used is skipped with one warning, unless
// [LoaderOptions.RequireStore] is set.
//
// A large core module inside a component is a part. It goes through the same four steps and has an entry of its own,
// so components that contain the same JavaScript engine share its code, and an edit to a script does not recompile it.
//
// # What must hold
//
//   - An artifact is filed under the hash of the very bytes that were compiled. If the file changes during a load, the
//     load starts again.
//   - A key's fingerprint names everything else that shapes the code: the wasmtime version, the target, the compiler
//     and its settings. Code with another fingerprint is never loaded.
//   - The same source and settings give the same artifact.
//   - All compiles in a process share one queue, which bounds their use of cores and memory.
//
// Compiles run in this process unless [IsolateCompiles] has been called.
package aot
