package rebuild

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/develop/sources"
)

// quietTime lets the writes of one save end before its build starts. It is short, since a build that starts too early is
// only started again.
const quietTime = 15 * time.Millisecond

// ErrClosed is what a request gets that was waiting for a build when the builder closed.
var ErrClosed = errors.New("the build was stopped")

// A module is one recipe with its build. The builder's lock guards it.
type module struct {
	recipe *build.Recipe
	rules  sources.Rules
	// files are its sources at the last look, and changed those that have changed since it last settled, each with whether
	// it was there then.
	files   map[string]sources.Stamp
	changed map[string]bool

	// settled is nil while it is. Otherwise it is closed then.
	settled chan struct{}
	// isDue says that a build is to start at dueAt. One that is under way has been told to end.
	isDue bool
	dueAt time.Time
	// isBuilding says that commands have been running since startedAt. stop ends them, or the load after them.
	isBuilding bool
	startedAt  time.Time
	stop       context.CancelFunc

	hasBuilt, isRemoved bool
	err                 error
}

func (m *module) interrupt() {
	if m.stop != nil {
		m.stop()
	}
}

func (m *module) noteChange(path string, wasThere bool) {
	if m.changed == nil {
		m.changed = map[string]bool{}
	}
	if _, isNoted := m.changed[path]; !isNoted {
		m.changed[path] = wasThere
	}
}

// takeChanges leaves out a file that has come and gone, as one does that an editor writes and renames.
func (m *module) takeChanges() (paths []string) {
	for path, wasThere := range m.changed {
		if _, isThere := m.files[path]; wasThere || isThere {
			paths = append(paths, path)
		}
	}
	m.changed = nil
	slices.Sort(paths)
	return paths
}

// makeDue has a module built after a pause, and ends its build if one is under way. The caller holds b.mu.
func (b *Builder) makeDue(m *module, pause time.Duration) {
	if b.ctx.Err() != nil {
		return
	}
	m.isDue, m.dueAt = true, time.Now().Add(pause)
	if m.interrupt(); m.settled != nil {
		return
	}
	m.settled = make(chan struct{})
	b.workers.Add(1)
	bug.Go(func() {
		defer b.workers.Done()
		b.buildUntilSettled(m)
	}, func(cause error) { b.settle(m, cause) })
}

func (b *Builder) buildUntilSettled(m *module) {
	b.mu.Lock()
	recipe, isFirst := m.recipe, !m.hasBuilt
	if b.firstBuilds[recipe.Dir] == nil {
		b.firstBuilds[recipe.Dir] = make(chan struct{}, 1)
	}
	turn := b.firstBuilds[recipe.Dir]
	b.mu.Unlock()
	if isFirst {
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
			b.options.OnFirst(recipe)
		case <-b.ctx.Done():
		}
	}
	for {
		ctx, recipe := b.awaitStart(m)
		if recipe == nil {
			b.settle(m, ErrClosed)
			return
		}
		if outcome, isCurrent := b.buildOnce(ctx, m, recipe); isCurrent && b.conclude(m, outcome) {
			return
		}
	}
}

// awaitStart returns when the module's build is to start, and notes that it has. It returns a nil recipe if it never will.
func (b *Builder) awaitStart(m *module) (context.Context, *build.Recipe) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.ctx.Err() == nil && !m.isRemoved {
		pause := time.Until(m.dueAt)
		if pause <= 0 {
			var ctx context.Context
			ctx, m.stop = context.WithCancel(b.ctx)
			m.isDue, m.isBuilding, m.startedAt = false, true, time.Now()
			return ctx, m.recipe
		}
		b.mu.Unlock()
		select {
		case <-time.After(pause):
		case <-b.ctx.Done():
		}
		b.mu.Lock()
		b.lookLocked() // Whatever has been saved by now must not pass for the build's own writing.
	}
	return nil, nil
}

// buildOnce runs the commands and loads their module. isCurrent is false if it was told to end meanwhile.
func (b *Builder) buildOnce(ctx context.Context, m *module, recipe *build.Recipe) (outcome Outcome, isCurrent bool) {
	start := time.Now()
	err := recipe.Run(ctx, b.options.Env, io.Discard)
	built := time.Now()
	b.noteEnd(m)
	if err == nil && ctx.Err() == nil {
		err = b.options.Load(ctx, recipe.Module)
	}
	outcome = Outcome{Module: recipe.Module, Toolchain: built.Sub(start), Own: time.Since(built)}
	if failure, ok := errors.AsType[*build.Failure](err); ok {
		outcome.Failure = failure
	} else if err != nil {
		outcome.Failure = &build.Failure{Module: recipe.Module, Cause: err}
	}
	return outcome, ctx.Err() == nil
}

func (b *Builder) noteEnd(m *module) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lookLocked() // The build's last writes are seen while it still counts as running.
	m.isBuilding = false
}

// conclude reports an outcome, and settles the module unless it has become due again.
func (b *Builder) conclude(m *module, outcome Outcome) (isSettled bool) {
	b.mu.Lock()
	outcome.Changed, m.hasBuilt = m.takeChanges(), true
	b.mu.Unlock()
	b.options.OnOutcome(outcome)
	if outcome.Failure != nil {
		return b.settle(m, outcome.Failure)
	}
	return b.settle(m, nil)
}

// settle lets the module's requests go on, unless a build is due and can still happen.
func (b *Builder) settle(m *module, err error) (isSettled bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, isOutcome := errors.AsType[*build.Failure](err); m.isDue && (err == nil || isOutcome) {
		return false
	}
	m.interrupt() // This frees its context.
	close(m.settled)
	m.settled, m.err, m.isDue, m.isBuilding = nil, err, false, false
	if !slices.ContainsFunc(slices.Collect(maps.Values(b.modules)), func(other *module) bool { return other.settled != nil }) {
		b.blame.acquit()
	}
	return true
}
