// Package image makes a container image of a packed app and its native code, and pushes it or writes it to a file. It runs
// nothing, so it needs no daemon, no root and no emulator.
//
// # Layers
//
// Each thing that changes on its own is a layer, from the bottom up:
//
//	the base image's layers, if there is one
//	/runner, its certificates, its libraries, and the data folder
//	each shared part, such as a JavaScript engine, at all CPU levels
//	each module's own code
//	each static folder, and a manifest's files
//	runner.toml, the seal and the manifest
//
// A layer goes through three states. It starts as a list of files. [layer.measure] reads those once for the digest of its tar,
// which is all that is needed to recognise it. It is compressed only if somebody lacks it.
//
// # What must hold
//
//   - The same inputs give the same digest. A layer has no time, owner or mode from this machine, its files are in order, and
//     each is compressed as one stream, whatever the number of cores. No name of the image is a part of it.
//   - A layer's files have the time zero even under SOURCE_DATE_EPOCH, which only dates the image. That is usually the time
//     of a commit, and every commit would otherwise change every layer.
//   - The tag is written last, and a file is renamed into place last. So a build that fails leaves nothing that could be taken
//     for the image.
package image
