package wast

import (
	"regexp"
	"strings"
)

// The scripts quote wasmtime's messages. These are runner's for the same causes.
var sameCauses = []struct{ theirs, ours *regexp.Regexp }{
	{
		regexp.MustCompile(`string content out-of-bounds|string pointer/length out of bounds`),
		regexp.MustCompile(`(a string|allocator's result) is out of bounds`),
	},
	{
		regexp.MustCompile(`list content out-of-bounds|list pointer/length out of bounds`),
		regexp.MustCompile(`(a list|allocator's result) is out of bounds`),
	},
	{regexp.MustCompile(`realloc return: beyond end of memory`), regexp.MustCompile(`allocator's result is out of bounds`)},
	{regexp.MustCompile(`realloc return: result not aligned`), regexp.MustCompile(`allocator's result has an unaligned pointer`)},
	{regexp.MustCompile(`string pointer not aligned`), regexp.MustCompile(`a string has an unaligned pointer`)},
	{regexp.MustCompile(`incomplete utf-8|invalid utf8`), regexp.MustCompile(`invalid utf-8`)},
	{regexp.MustCompile(`invalid utf16`), regexp.MustCompile(`invalid utf-16`)},
	{regexp.MustCompile(`discriminant \d+ out of range`), regexp.MustCompile(`invalid variant discriminant`)},
	{regexp.MustCompile(`uncaught exception propagated out of component`), regexp.MustCompile(`thrown Wasm exception`)},
}

func wantTrap(trap error, message string) {
	if trap == nil {
		fail("it did not trap with %q", message)
	}
	// Cut off the types that wasmtime names for a handle of the wrong type. runner's message has none.
	cause, _, _ := strings.Cut(strings.TrimPrefix(message, "wasm trap: "), ", expected ")
	if strings.Contains(trap.Error(), cause) {
		return
	}
	for _, same := range sameCauses {
		if same.theirs.MatchString(message) && same.ours.MatchString(trap.Error()) {
			return
		}
	}
	fail("it trapped with %q, not with %q", trap, message)
}

// ownRefusal matches the errors of runner's own decoder. It sees a malformed file before wasmtime does, and uses other
// words.
var ownRefusal = regexp.MustCompile(`^(the file is cut short: it|not WebAssembly|cannot be compiled: [^:]* \(at offset)`)

func wantInvalid(err error, message string) {
	switch {
	case err == nil:
		fail("it compiled, and should have failed with %q", message)
	case strings.Contains(err.Error(), message), ownRefusal.MatchString(err.Error()):
	case strings.Contains(err.Error(), "runner does not") && lacksFeature.MatchString(message):
	default:
		fail("it failed with %q, not with %q", err, message)
	}
}

var lacksFeature = regexp.MustCompile(`not (supported|implemented|enabled|active)|requires? the .* feature`)
