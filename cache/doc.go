// Package cache is a content-addressed store for compiled WebAssembly.
//
// It knows nothing about compilers. An entry is an opaque artifact filed under a [Key]: the hash of its source and a
// fingerprint of whatever produced it. A [Store] hands it back only when both match and every byte is intact. [Disk] is
// the store in a folder, [Memory] the one that ends with the process, and [GetOrBuild] the usual way to use either.
//
// # The folder
//
//	v1/wasmtime-N/HASH[.VARIANT].aot    An entry: the artifact, then a trailer with its key and a checksum.
//	v1/wasmtime-N/*.aot.lock            Held by the process that is building that entry.
//	v1/wasmtime-N/*.aot.tmp-*           An entry that is being written, locked by its writer.
//	v1/layers.json                      What `runner image` has pushed. This package ignores it.
//	v1/names/HASH                       The names under which a source was seen. They are only for people.
//	v1/usage                            A running total, which tells Put when to evict.
//
// Files with other names are never listed or deleted.
//
// # What holds across processes
//
//   - An entry is written to a temporary file, synced and renamed, and its bytes never change afterwards. So a reader
//     takes no lock, and an open [Entry] stays valid when its file is replaced or evicted. Its caller closes it.
//   - Get verifies the whole entry each time, so a damaged one is a miss and never wrong code.
//   - A lock ends with its holder, and every wait for one is bounded. A process that dies or freezes costs that wait, a
//     second compile, and some files that [Disk.Prune] removes.
//   - An entry's modification time is its last use. Eviction takes entries that this program cannot use first, and then
//     the least recently used.
//
// The checksum stops accidents and not attackers. So a Disk refuses folders and entries that anyone but this user or
// root could have written, unless [TrustGroup] allows their group.
package cache
