// Package e2e tests the built binary with real guests, processes and sockets.
//
// Suites that need more than Go and a C compiler have a build tag, and
// scripts/test-suite.sh runs them: toolchains, container, fleet and release.
//
// A test calls t.Parallel, or startFirst if it is one of the longest. One that
// depends on the machine's pace calls neither and says why, and then runs alone.
package e2e
