package guest

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/runner/runner/internal/host/link"
	"github.com/runner/runner/internal/host/p1"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/component"
)

// tickVariable tells a command which tick it runs for.
const tickVariable = "RUNNER_SCHEDULED_TIME"

var errOnlyJob = errors.New("the module runs only on its schedule: it exports " + noHandler)

func (c checked) takesCronEvents() bool { return c.linked != nil && c.linked.Cron != component.None }

// isJob reports whether an exchange is a tick for which the guest has an entry point other than its handler.
func (c checked) isJob(x *exchange.Exchange) bool {
	return x.Tick != nil && !x.Tick.WantsHandler && (c.takesCronEvents() || c.isCommand())
}

// runJob runs the guest for a tick. It answers the exchange in the guest's place, so that all else is as for a request.
func (s *handler) runJob() error {
	run := s.runScheduledCommand
	if s.guest.takesCronEvents() {
		run = s.sendCronEvent
	}
	err := run(s.Exchange.Tick.Time)
	if wasi.IsCleanExit(err) {
		s.Exchange.Respond(http.StatusNoContent, http.Header{}, s.NewPipe(0, false))
	}
	return err
}

func (s *handler) sendCronEvent(tick time.Time) error {
	if err := s.complete(); err != nil {
		return err
	}
	return link.SendCronEvent(s.Host, s.guest.linked.Cron, tick)
}

func (s *handler) runScheduledCommand(tick time.Time) error {
	g := s.guest
	streams := wasi.CGIStreams{Args: []string{g.options.Name}, Stdin: exchange.Empty(), Stdout: s.Stdout()}
	for _, pair := range append(slices.Clip(s.Grants.Env), [2]string{tickVariable, tick.Format(time.RFC3339)}) {
		streams.Env = append(streams.Env, wasi.Pair{Key: pair[0], Value: pair[1]})
	}
	s.BeginCGI(streams)
	if err := s.complete(); err != nil {
		return err
	}
	if g.plan != nil {
		return s.Store.Call(g.linked.Run, nil, wasi.TakeStatus)
	}
	s.script = &p1.Script{Host: s.Host}
	s.script.Attach(streams)
	return s.core.RunCore(g.linker, g.Core)
}
