// Package e2e tests the built binary with real guests, processes and sockets.
//
// Suites that need more than Go and a C compiler have a build tag, and
// scripts/test-suite.sh runs them: toolchains, container, fleet and release.
package e2e
