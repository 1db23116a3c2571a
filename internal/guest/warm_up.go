package guest

import (
	"errors"
	"fmt"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/component"
)

// A WarmUp says which requests bring a guest to the state that all later ones are to begin from.
type WarmUp struct {
	Paths []string
	// AcceptsRandom allows a snapshot of a guest that has drawn random bytes.
	AcceptsRandom bool
	// Send makes a request for a path, and calls serve for it on another goroutine. It returns when both have ended, with an
	// error if either has failed.
	Send func(path string, serve func(*exchange.Exchange) error) error
}

var errDrewRandom = errors.New("it has drawn random bytes, so every request might repeat the same numbers; if that is safe for this app, set " +
	mention.Setting(WarmAcceptRandom.Name))

// whyNoSnapshot words what the code of a guest shows.
var whyNoSnapshot = map[Fallback]string{
	Fallback(component.UsesHeap):      "it has a GC heap",
	Fallback(component.DropsSegments): "its code drops segments",
	Fallback(component.UnknownState):  "runner cannot tell all the state of its code",
}

// WarmUp sends the requests to one instance, and has every later request begin from the state after them. After an error the
// guest serves as it did before. The caller must have been admitted as for one request, and may call this once.
func (g *Guest) WarmUp(w WarmUp) error {
	if g.plan == nil || g.isCGIComponent {
		return errors.New("it is a CGI script, which ends with its request")
	}
	if _, never := StatesOf(g.Loaded, g.plan); never != "" {
		return errors.New(whyNoSnapshot[never])
	}
	warmed, err := g.snapshotAfter(w)
	if err != nil {
		return err
	}
	trial := &handler{guest: g, origin: warmed}
	defer trial.close()
	if err := trial.send(w, w.Paths[0]); err != nil {
		return fmt.Errorf("it cannot answer a second time: %w", err)
	}
	g.warmed.Store(warmed)
	return nil
}

func (g *Guest) snapshotAfter(w WarmUp) (*snapshot, error) {
	s := &handler{guest: g}
	defer s.close()
	// Its state is opened as it starts, so that the functions in its tables can be compared afterwards.
	var state *capi.State
	s.afterStart = func() (err error) {
		state, err = s.core.OpenState(g.states)
		return err
	}
	for _, path := range w.Paths {
		if err := s.send(w, path); err != nil {
			return nil, err
		}
	}
	if !state.HasReferencesOfStart() {
		return nil, errors.New("it has changed the functions in a table or a global")
	}
	warmed, err := s.takeSnapshot(state)
	if err != nil {
		return nil, err
	}
	if s.HasGivenRandomBytes() && !w.AcceptsRandom {
		return nil, errDrewRandom
	}
	warmed.captureImages(state, g.tracker())
	return warmed, nil
}

func (s *handler) send(w WarmUp, path string) error {
	var spoiled Fallback
	err := w.Send(path, func(x *exchange.Exchange) (err error) {
		spoiled, err = s.serve(x, func() {})
		return err
	})
	if err == nil && spoiled != "" {
		err = errors.New("the guest has exited, or has not completed its response")
	}
	if err != nil {
		return fmt.Errorf("GET %s: %w", path, err)
	}
	return nil
}
