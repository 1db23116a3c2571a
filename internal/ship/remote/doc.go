// Package remote gets modules and signed artifacts from OCI registries and web servers.
//
// A [Client] makes every request, and owns the connections and the credentials, which it takes from Docker's
// config.json or its credential helper. Two stores use one:
//
//	Sources      Modules that a lock file pins. It downloads them into a folder, named by their SHA-256.
//	Artifacts    A remote cache of compiled code in one repository, signed with the Ed25519 keys of keys.go.
//
// Each operation runs through Client.do, which applies the timeout and tries again after a failure that may pass. A
// transfer that stalls is broken off and repeated, with twice the patience. If the last error may still pass, it is
// marked for package transient.
//
// # What must hold
//
//   - A server is never trusted. A source with a pin is kept only if it matches that. An artifact is native code, so it
//     is downloaded only after a trusted key's signature over its source, fingerprint, digest and size has been
//     checked, and is returned only if it has that digest. A tag only locates it.
//   - Every manifest and download has a limit on its size, and a source appears in its folder whole or not at all.
//   - Plain HTTP is used only if [Client.PlainHTTP] allows it. Even then, a registry is tried with TLS first.
//   - An error that is returned shows no URL's user or query, since those may hold secrets.
package remote
