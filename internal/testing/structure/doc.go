// Package structure has no code. Its tests read runner's own sources, and hold them to the rules in docs/architecture.md
// that a compiler cannot: which folder may import which, who may know of Spin, and how a library names a setting.
package structure
