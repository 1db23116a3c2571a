package aot

import (
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/compiler"
)

// IsolateCompiles makes every engine compile in child processes. A panic, a kill or
// a lack of memory there fails one load, a compile ends with its context, and its
// memory goes back to the system. No child outlives this process.
//
// Call it first in main, or in TestMain. A child is a copy of this program, in
// which the call never returns.
func IsolateCompiles() { compiler.Isolate(releaseFingerprint(thisArchitecture, artifact.Version)) }
