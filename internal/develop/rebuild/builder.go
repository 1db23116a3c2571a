package rebuild

import (
	"context"
	"log/slog"
	"reflect"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/develop/build"
)

// Options connect a builder with its server.
type Options struct {
	// Env has the variables of the commands.
	Env []string
	Log *slog.Logger
	// Load makes the code that has just been built answer.
	Load func(ctx context.Context, module string) error
	// OnFirst hears that a module's first build begins, which may take minutes. OnOutcome hears of each build that has not
	// been overtaken, before the requests that wait for it go on.
	OnFirst   func(*build.Recipe)
	OnOutcome func(Outcome)
}

// An Outcome is how one build has ended.
type Outcome struct {
	Module string
	// Changed has the sources that have called for it. It is empty for a first build, and after a change to the recipe.
	Changed []string
	// Toolchain is the time of the commands, and Own that from their end until the new code answers.
	Toolchain, Own time.Duration
	// Failure is nil if it does.
	Failure *build.Failure
}

// A Plan is what an app wants built.
type Plan struct {
	Recipes []*build.Recipe
	// Never are files and folders that runner or its guests write, or that a reload reads. NotByDefault are sources only if a
	// recipe's patterns match them.
	Never, NotByDefault []string
}

// A Builder keeps the modules of one app built. It is safe for concurrent use, and a nil one builds nothing.
type Builder struct {
	options Options
	ctx     context.Context
	cancel  context.CancelFunc
	// workers counts the goroutines of unsettled modules.
	workers sync.WaitGroup
	watcher *watcher

	mu      sync.Mutex
	plan    Plan
	modules map[string]*module
	blame   blame
	// lookSize is how many files and folders the last look covered.
	lookSize int
	// firstBuilds has a place for one first build in each folder, since those install what the folder's modules share.
	firstBuilds map[string]chan struct{}
}

// Start returns a builder without a plan. It must be closed.
func Start(options Options) *Builder {
	b := &Builder{options: options, modules: map[string]*module{}, blame: newBlame(options.Log), firstBuilds: map[string]chan struct{}{}}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	b.watcher = newWatcher(options.Log)
	bug.Go(func() { b.watcher.run(b.ctx, b.look) }, nil)
	return b
}

// Close ends every build, and returns when none of their processes is left.
func (b *Builder) Close() {
	if b == nil {
		return
	}
	b.mu.Lock() // No worker starts after this.
	b.cancel()
	b.mu.Unlock()
	b.workers.Wait()
}

// Update builds each module whose recipe is new or has changed, and forgets those that have none any more.
func (b *Builder) Update(plan Plan) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if reflect.DeepEqual(plan, b.plan) {
		return
	}
	b.lookLocked() // What has changed until now is judged by the earlier rules.
	b.plan = plan
	earlier := b.modules
	b.modules = map[string]*module{}
	for _, recipe := range plan.Recipes {
		m := earlier[recipe.Module]
		if delete(earlier, recipe.Module); m == nil {
			m = &module{}
		}
		if b.modules[recipe.Module] = m; !reflect.DeepEqual(m.recipe, recipe) {
			m.recipe = recipe
			b.makeDue(m, 0)
		}
		m.rules = rulesOf(recipe, plan)
	}
	for _, m := range earlier {
		m.isRemoved = true
		m.interrupt()
	}
	b.blame.adopt(b.list())
}

// Await returns when a module is settled, with its [*build.Failure] if it has one. It waits by calling await, whose error
// it returns.
func (b *Builder) Await(name string, await func(done <-chan struct{}) error) error {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	m := b.modules[name]
	if m == nil {
		b.mu.Unlock()
		return nil
	}
	// A request can overtake the event of the save that it follows. Only a large tree relies on events alone.
	if b.lookSize <= maxCheapLook || b.watcher.hasNews() {
		b.lookLocked()
	}
	settled := m.settled
	b.mu.Unlock()
	if settled != nil {
		if err := await(settled); err != nil {
			return err
		}
	}
	return b.Status(name).Err
}

// A Status is where a module's build stands. It is zero for a module without a recipe.
type Status struct {
	// IsHeld says that its file must not be loaded, because a build is about to write it, is writing it, or has failed to.
	IsHeld bool
	// IsUnsettled says that an [Outcome] is to come. HasBuilt says that one has come before.
	IsUnsettled, HasBuilt bool
	// Err is the failure of the last build that has ended.
	Err error
}

// Status returns where a module's build stands.
func (b *Builder) Status(name string) (status Status) {
	if b == nil {
		return status
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if m := b.modules[name]; m != nil {
		status = Status{IsHeld: m.isDue || m.isBuilding || m.settled == nil && m.err != nil, IsUnsettled: m.settled != nil, HasBuilt: m.hasBuilt, Err: m.err}
	}
	return status
}
