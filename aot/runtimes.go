package aot

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/runner/runner/internal/native/capi"
)

// closePatience is for a server or a plugin that has just been closed. It lets go of its code a moment later, when its guests have stopped.
const closePatience = time.Second

var errEngineClosed = errors.New("the engine is closed")

// runtimes are the wasmtime engines of an [Engine]: one for each compiler, since code runs only on an engine that is set to the
// compiler that made it. Each is made at its first use.
type runtimes struct {
	settings capi.Settings

	mu               sync.Mutex
	cranelift, winch *capi.Engine
	// users counts the loads under way and the open modules. Nothing is closed while there are any.
	users    int
	isClosed bool
}

// get returns nil after close, which no user can see.
func (r *runtimes) get(winch bool) *capi.Engine {
	r.mu.Lock()
	defer r.mu.Unlock()
	engine, settings := &r.cranelift, r.settings
	if settings.Winch = winch; winch {
		engine = &r.winch
	}
	if *engine == nil && !r.isClosed {
		*engine = capi.NewEngine(settings)
	}
	return *engine
}

// enter makes the caller a user until it calls leave.
func (r *runtimes) enter() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.isClosed {
		return errEngineClosed
	}
	r.users++
	return nil
}

func (r *runtimes) leave() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.users--
}

// holdUntil counts a module as a user, and returns the function that releases it. The caller must be a user.
func (r *runtimes) holdUntil(release func()) func() {
	_ = r.enter()
	return func() {
		release()
		r.leave()
	}
}

func (r *runtimes) close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for start := time.Now(); r.users > 0; {
		if time.Since(start) > closePatience {
			return fmt.Errorf("the engine is in use by open modules or by loads, %d in all; close its plugins, servers and modules first", r.users)
		}
		r.mu.Unlock()
		time.Sleep(time.Millisecond)
		r.mu.Lock()
	}
	if r.isClosed {
		return errEngineClosed
	}
	for _, engine := range []*capi.Engine{r.cranelift, r.winch} {
		if engine != nil {
			engine.Close()
		}
	}
	r.isClosed, r.cranelift, r.winch = true, nil, nil
	return nil
}
