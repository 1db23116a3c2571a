// Package compiler hands a guest's bytes to wasmtime, to compile, validate or assemble them. It does so in this
// process, or after [Isolate] in a child process, whose panic or death harms nothing else.
//
// A child is a copy of the running program. It gets one [Job] at a time over a socket, in the format of wire.go, and
// exits when that socket closes, so it cannot outlive its parent. The parent sees it in one of three states:
//
//	busy     One call of Run owns it, and kills it if the context ends or the time limit passes.
//	idle     The pool owns it, for half a second after a job with a small output. The next job may take it.
//	ended    It has been killed and waited for, so its memory is free.
//
// The pool does not bound how many children there are; the callers of [Run] do. If no child can be started for a
// reason that will not pass, all later jobs run in this process, where [Limits] have no effect.
//
// A [*Refusal] is about the input, and the same job would fail again. Any other error says that the job did not
// finish: the child died, a limit was reached, or the context ended.
package compiler
