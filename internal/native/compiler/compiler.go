package compiler

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/runner/runner/internal/native/capi"
)

// A Step is what to do with the bytes.
type Step int

// The steps.
const (
	Compile Step = iota
	ValidateModule
	ValidateComponent
	Assemble
)

// A Job is a step with its settings.
type Job struct {
	Step     Step
	Compiler capi.Compiler
	Limits   Limits
}

// Limits bound a job in a child, and have no effect otherwise. Zero is no limit.
type Limits struct {
	Time time.Duration
	// Memory is the most that the child may have resident.
	Memory int64
	// Background gives the child a lower priority than this process.
	Background bool
}

// A Refusal is wasmtime's error or panic. The same job would fail again.
type Refusal struct{ Message string }

func (r *Refusal) Error() string { return r.Message }

// children is the pool of child processes, or nil if jobs run in this process.
var children atomic.Pointer[pool]

// Run does a job and returns what it makes. Ending ctx stops it, if it is in a child.
func Run(ctx context.Context, job Job, input []byte) ([]byte, error) {
	if p := children.Load(); p != nil {
		return p.run(ctx, job, input)
	}
	return job.runHere(input)
}

func (j Job) runHere(input []byte) (output []byte, err error) {
	switch j.Step {
	case Compile:
		output, err = j.Compiler.Compile(input)
	case ValidateModule:
		err = capi.ValidateModule(input)
	case ValidateComponent:
		err = capi.ValidateComponent(input)
	case Assemble:
		output, err = capi.TextToBinary(input)
	}
	if err != nil {
		return nil, &Refusal{err.Error()}
	}
	return output, nil
}
