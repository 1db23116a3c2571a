// Package e2e tests the built binary with real guests, processes and sockets.
//
// Suites that need more than Go and a C compiler have a build tag and a script
// of the same name: toolchains, container and fleet.
package e2e
